"""Rounds without an end: they stop while nothing moves, and take up orders as they go."""

from math import inf

from bethemesh.agent.checkpoint import Record
from bethemesh.agent.meter import Airtime
from bethemesh.agent.neighborhood import Neighborhood
from bethemesh.agent.rounds import Rounds, is_near
from bethemesh.agent.served.order import Order
from bethemesh.algorithms.base import View
from bethemesh.protocol.model import MAX_ROUNDS
from bethemesh.protocol.settings import LinkConfig, Rules

STILL_Y = 1e-6
"""A round is still if it changes y by less than this share of it, and r by less than `STILL_R`."""
STILL_R = 2e-5
STILL_ROUNDS = 10
WAKING = 5
"""A link wakes only for a step this many times larger, or two could wake each other in turn."""
CHECKPOINT_ROUNDS = 1000
_FAR_BEHIND = 100


class ServedRounds(Rounds):
    """A link that wakes goes on from the highest round that it has heard, like a Lamport clock.

    So the rounds of different links stay comparable, and a trace skips those of a rest. After each
    skip, a `checkpoint` event holds all that an audit needs to replay the link from there.
    """

    def __init__(self, link: LinkConfig, rules: Rules, saved: Record | None) -> None:
        super().__init__(link, rules, saved)
        self.order: Order | None = None
        """The order to follow from the next round."""
        self._still = 0
        self._lost: tuple[int, int] | None = None

    @property
    def resting(self) -> bool:
        return self.standing.resting

    @property
    def is_steady(self) -> bool:
        """A link that measures the air never rests, but what it intends can stand still."""
        return self.resting or self._still >= STILL_ROUNDS

    @property
    def is_called(self) -> bool:
        """Whether the link needs a new round, whatever its neighbours say."""
        return self.order is not None or self._lost is not None

    def begin(self, now: float) -> None:
        assert self.order is not None
        order, self.order = self.order, None
        self.amend(order=order.version, neighbors=order.config.neighbors)
        if order.on_air:
            self._go_on_air(now)
        self._checkpoint(-1, now)

    def complete(self, neighbors: Neighborhood, measured: Airtime | None, now: float) -> None:
        before, notes = self.progress, self.standing.notes
        super().complete(neighbors, measured, now)
        after, measures = self.progress, self._rules.measures
        is_still = self.standing.notes is notes and is_near(
            before, after, STILL_Y, inf if measures else STILL_R
        )
        self._still = self._still + 1 if is_still else 0
        may_rest = before.y is None or (self._still >= STILL_ROUNDS and not measures)
        if may_rest and not self.is_called:
            # The step is not taken, so the y that neighbours hold stays the one that r is for.
            self.progress = before._replace(r=after.r)
            self.amend(resting=True)
            self.log("settled", now)
            return
        # bum's steps shrink with their count, and must not shrink for ever.
        self.progress = after._replace(step=min(after.step, MAX_ROUNDS))
        newest = neighbors.newest_round()
        if self.is_called or newest > after.round + _FAR_BEHIND:
            self._enter(before.round, newest, now)
        elif after.round % CHECKPOINT_ROUNDS == 0:
            self._checkpoint(before.round, now)

    def would_move(self, neighbors: Neighborhood) -> bool:
        """Try a round with these values, and keep nothing of it."""
        held = round, step, y, r, memory, _ = self.progress
        if y is None:
            return False
        r, y, _, note, *_ = self._update(View(step, y, r, memory, *neighbors.inputs(round)[:2]))
        is_still = is_near(held, held._replace(y=y, r=r), WAKING * STILL_Y, WAKING * STILL_R)
        return not is_still or note != self.note_at(round)[1]

    def wake(self, neighbors: Neighborhood, now: float) -> None:
        self.amend(resting=False)
        self._enter(self.progress.round, neighbors.newest_round(), now)

    def disown(self, first: int, next_round: int, next_event: int) -> None:
        """Learn that the stored trace goes further than our journal did, which ended at `first`.

        The rounds since then have been made twice, so the trace goes on after all of them.
        """
        self._lost = first, next_round
        self.amend(events=max(self.standing.events, next_event))

    def _enter(self, completed: int, newest: int, now: float) -> None:
        lost, self._lost = self._lost, None
        round = max(completed + 1, newest, lost[1] if lost else 0)
        self.progress = self.progress._replace(round=round)
        if lost:
            self.log("lost", now, [lost[0], round - 1])
        if order := self.order:
            self.order = None
            self._obey(order, now)
        self._still = 0
        self._checkpoint(completed, now)

    def _obey(self, order: Order, now: float) -> None:
        self._link = link = order.config
        if set(link.neighbors) != set(self.standing.neighbors):
            self.log("neighbors", now, list(link.neighbors))
        self.amend(order=order.version, neighbors=link.neighbors)
        for action, value, held in (
            ("set-rate", link.rate, self.standing.rate),
            ("set-weight", link.weight, self.standing.weight),
        ):
            if value != held:
                self.log(action, now, value)
                self._retune(action, value)
        if order.on_air and self.progress.y is None:
            self.log("join", now)
            self._go_on_air(now)
        elif not order.on_air and self.progress.y is not None:
            self.log("leave", now)
            self.progress = self.progress._replace(y=None)

    def _checkpoint(self, completed: int, now: float) -> None:
        round, step, y, r, memory, _ = self.progress
        standing = self.standing
        state = {
            "after": completed,
            "order": standing.order,
            "step": step,
            "y": y,
            "r": r,
            "memory": list(memory),
            "note": self.note_at(round)[1],
            "rate": standing.rate,
            "weight": standing.weight,
            "neighbors": list(standing.neighbors),
            "heard": list(standing.heard),
            "backlog": not standing.idle,
        }
        self.log("checkpoint", now, state)
