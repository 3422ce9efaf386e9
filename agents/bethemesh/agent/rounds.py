"""Takes one link from round to round: its algorithm, and the changes that its user scheduled."""

import json
from dataclasses import replace
from functools import lru_cache
from math import isfinite
from typing import Any

from bethemesh.agent import vote
from bethemesh.agent.checkpoint import Progress, Record, Standing, new_tuple
from bethemesh.agent.meter import Airtime
from bethemesh.agent.neighborhood import Neighborhood
from bethemesh.algorithms.base import MAX_NOTE_BYTES, Algorithm, Note, Parameters, View
from bethemesh.algorithms.blame import blame
from bethemesh.algorithms.feedback import Corrected
from bethemesh.algorithms.registry import find_algorithm
from bethemesh.errors import InputError
from bethemesh.protocol.messages import Event, Row, Vote
from bethemesh.protocol.settings import Change, LinkConfig, Rules

ASYNC_ROUNDS = 1000
MEASURED_ROUNDS = 400
SETTLING_ROUNDS = 10_000

_Decision = tuple[float, float, tuple[float, ...], Note, tuple[str, ...], str]
"""The fields of an Update, checked and capped."""


class AlgorithmError(Exception):
    """The algorithm raised, or broke its side of the interface."""


def default_rounds(rules: Rules) -> int:
    algorithm = find_algorithm(rules.algorithm)
    if rules.until_settled and algorithm.goal == "utility":
        return SETTLING_ROUNDS
    # Stale values call for small steps, and so for more of them.
    is_damped = rules.mode == "async" and algorithm.goal == "utility"
    return max(algorithm.rounds, ASYNC_ROUNDS * is_damped, MEASURED_ROUNDS * rules.measures)


def check_feedback(rules: Rules) -> None:
    if rules.feedback and (reason := find_algorithm(rules.algorithm).refuses_feedback):
        raise InputError(
            f"{rules.algorithm} cannot use --feedback: {reason}. "
            "Use -a bum-clique, or -a bas-clique with target rates."
        )


def make_rule(rules: Rules, link: str, rate: float | None, weight: float) -> Algorithm:
    check_feedback(rules)
    algorithm, lock_step = find_algorithm(rules.algorithm), rules.mode == "sync"
    own = Parameters(
        link, rate, weight, rules.alpha, rules.beta, lock_step, rules.max_intensity, rules.feedback
    )
    try:
        rule = algorithm(own)
    except Exception as error:
        raise InputError(
            f"The algorithm {rules.algorithm} failed: __init__() raised {blame(error)}."
        ) from error
    return Corrected(rule) if rules.feedback and algorithm.corrected else rule


class Rounds:
    def __init__(self, link: LinkConfig, rules: Rules, saved: Record | None) -> None:
        self._link = link
        self._rules = rules
        self._row: Row | None = None
        self._events: list[Event] = []
        self._changes: dict[int, list[Change]] = {}
        for change in sorted(link.changes, key=lambda change: change.at_round):
            self._changes.setdefault(change.at_round, []).append(change)
        self._cap = rules.max_intensity
        self.most = rules.last_round(find_algorithm(rules.algorithm).goal, default_rounds(rules))
        """The last round, unless the links agree on an earlier one."""
        self.overloaded: tuple[str, ...] = ()
        """The links whose values could not be carried together in the last round of all."""
        self.progress = saved.progress if saved else Progress(0, 1, None, 0.0, (), None)
        self.standing = saved.standing if saved else Standing(link.rate, link.weight)
        self._rule = make_rule(rules, link.id, self.standing.rate, self.standing.weight)
        agreed = self.standing.votes[-1][1].last if self.standing.votes else None
        self.last = min(self.most, agreed or self.most)

    @property
    def intensity(self) -> float | None:
        """What the link's radio should use now. None while it is off the air, or has no r yet."""
        has_r = self.progress.step > 1 or self.standing.done
        return self.progress.r if has_r and self.progress.y is not None else None

    def begin(self, now: float) -> None:
        """Enter round 0: on the air, unless the first that the link does is to join later."""
        if self._rules.until_settled and self._rule.goal == "utility":
            self.amend(votes=((0, vote.first_vote(self._link.id)),))
        changes = (change for group in self._changes.values() for change in group)
        moves = [change.action for change in changes if change.action in ("join", "leave")]
        if moves[:1] != ["join"]:
            self._go_on_air(now)
        self._apply_changes(now)

    def complete(self, neighbors: Neighborhood, measured: Airtime | None, now: float) -> None:
        """Finish this round with the neighbours' values, and enter the next if there is one."""
        before = round, step, y, r, memory, _ = self.progress
        if y is None:
            self._row = Row(round, round_time(now), None, None, "", False)
            if round != self.last:
                self.progress = Progress(round + 1, 1, None, 0.0, (), None)
        else:
            rates, notes, lags = neighbors.inputs(round)
            # What a radio got before it was first set says nothing about our r.
            airtime, idle = measured if measured and step > 1 else (None, False)
            view = new_tuple(View, (step, y, r, memory, rates, notes, airtime, idle, 0.0))
            r, next_y, memory, note, overloaded, remark = self._update(view)
            shown = " ".join(map(str, lags)) if lags and any(lags) else ""
            cells = round, round_time(now), y, r, shown, bool(overloaded), airtime
            self._row = new_tuple(Row, cells)
            standing = self.standing
            if airtime is not None and idle != standing.idle:
                self.amend(idle=idle)
                self.log("backlog", now, not idle)
            if remark != standing.remark or tuple(rates) != standing.heard:
                self._observe(tuple(rates), remark, now)
            if round != self.last:
                self.progress = new_tuple(Progress, (round + 1, step + 1, next_y, r, memory, y))
                if note is not None or standing.notes:
                    self._set_note(note, now)
            else:
                self.progress = before._replace(r=r)
                if overloaded:
                    self.overloaded = overloaded
                    self.log("overloaded", now, list(overloaded))

        if round == self.last:
            self.amend(done=True)
            return
        if self._changes:
            self._apply_changes(now)
        if self.standing.votes:
            self._vote(before, neighbors.votes(round), now)

    def vote_at(self, round: int) -> Vote | None:
        """Return the vote of this round or the last."""
        return next((each for since, each in reversed(self.standing.votes) if since <= round), None)

    def note_at(self, round: int) -> tuple[int | None, Note]:
        """Return the note of this round or the last, and the round since which it holds."""
        for since, note in reversed(self.standing.notes):
            if since <= round:
                return (None, None) if note is None else (since, note)
        return None, None

    def log(self, kind: str, now: float, detail: Any = None) -> None:
        number, round = self.standing.events, self.progress.round
        self._events.append(
            Event(
                link=self._link.id,
                number=number,
                round=round,
                time_s=round_time(now),
                kind=kind,
                detail=detail,
            )
        )
        self.amend(events=number + 1)

    def amend(self, **fields: Any) -> None:
        self.standing = replace(self.standing, **fields)

    def take_record(self) -> Record:
        row, self._row = self._row, None
        if not self._events:
            return new_tuple(Record, (self.progress, self.standing, row, ()))
        events, self._events = self._events, []
        return Record(self.progress, self.standing, row, tuple(events))

    def _update(self, view: View) -> _Decision:
        try:
            r, y, memory, note, overloaded, remark = self._rule.update(view)
            valid = 0 < y < 1 and isfinite(r) and (memory == () or all(map(isfinite, memory)))
        except Exception as error:
            raise AlgorithmError(f"update() raised {blame(error)}") from error
        if not valid:
            raise AlgorithmError(
                f"update() gave y = {y}, r = {r} and memory {memory}, "
                "but y must lie between 0 and 1, and all must be finite"
            )
        if self._cap is not None and r > self._cap:
            r = self._cap
        memory = () if memory == () else tuple(map(float, memory))
        return float(r), float(y), memory, note, overloaded, remark

    def _observe(self, heard: tuple[str, ...], remark: str, now: float) -> None:
        if heard != self.standing.heard:
            self.amend(heard=heard)
            self.log("heard", now, list(heard))
        if remark != self.standing.remark:
            self.amend(remark=remark)
            self.log("remark", now, remark)

    def _vote(self, before: Progress, others: list[Vote], now: float) -> None:
        standing, is_overloaded = self.standing, self._row is not None and self._row.overloaded
        is_still = (
            before.round >= self._rules.not_before
            and standing.back_at is None
            and not is_overloaded
            and is_near(before, self.progress, vote.STILL_Y, vote.STILL_R)
        )
        since = (standing.still_since or before.round + 1) if is_still else None
        is_proven = since is not None and before.round - since >= vote.proof_rounds(before.round)
        own = standing.votes[-1][1]
        new = vote.next_vote(own, others, is_proven, before.round)
        if new != own:
            self.amend(votes=(standing.votes[-1], (before.round + 1, new)))
            if new.last is not None and new.last < self.most:
                self.last = new.last
                self.log("agreed", now, new.last)
        if since != standing.still_since:
            self.amend(still_since=since)

    def _set_note(self, note: Note, now: float) -> None:
        round = self.progress.round
        current = self.standing.notes[-1][1] if self.standing.notes else None
        if note == current:
            return
        try:
            text = json.dumps(note, allow_nan=False, separators=(",", ":"), ensure_ascii=False)
        except (TypeError, ValueError) as error:
            raise AlgorithmError(f"its note is not JSON data: {error}") from error
        if len(text.encode()) > MAX_NOTE_BYTES:
            raise AlgorithmError(f"its note is longer than {MAX_NOTE_BYTES:,} bytes")
        # Through JSON, so that neighbours see the same data in the simulator as over MQTT.
        if (note := json.loads(text)) != current:
            earlier = [entry for entry in self.standing.notes if entry[0] < round]
            self.amend(notes=(*earlier[-1:], (round, note)))
            self.log("note", now, note)

    def _start(self) -> tuple[float, Note]:
        try:
            y, note = self._rule.start(sorted(self._link.neighbors))
            valid = 0 < y < 1
        except Exception as error:
            raise AlgorithmError(f"start() raised {blame(error)}") from error
        if not valid:
            raise AlgorithmError(f"start() gave y = {y}, which is not between 0 and 1")
        return float(y), note

    def _go_on_air(self, now: float) -> None:
        # The step count starts afresh, so a latecomer is not frozen by a decayed step size.
        y, note = self._start()
        self.progress = self.progress._replace(step=1, y=y, r=0.0, memory=())
        self.amend(back_at=None)
        self._set_note(note, now)

    def _apply_changes(self, now: float) -> None:
        round = self.progress.round
        if self.standing.back_at is not None and now >= self.standing.back_at:
            self.log("join", now)
            self._go_on_air(now)
        changes = self._changes.get(round, [])
        for change in changes:
            self.log(change.action, now, change.value)
            if change.action == "leave":
                self.progress = self.progress._replace(y=None)
                self.amend(back_at=now + change.for_s if change.for_s else None)
            elif change.action == "join":
                self._go_on_air(now)
            else:
                self._retune(change.action, change.value)
        # A link that votes stays to the end, since others' votes pass through it.
        is_gone = changes and self.progress.y is None and not self._returns_after(round)
        if is_gone and not self.standing.votes:
            self.amend(done=True)

    def _retune(self, action: str, value: float | None) -> None:
        self.amend(**{action.removeprefix("set-"): value})
        self._rule = make_rule(self._rules, self._link.id, self.standing.rate, self.standing.weight)
        if self._rule.goal == "rates" and self.progress.y is not None:
            self.progress = self.progress._replace(y=self._start()[0])

    def _returns_after(self, round: int) -> bool:
        joins = (c for c in self._link.changes if c.action == "join" and c.at_round > round)
        return self.standing.back_at is not None or any(joins)


def is_near(before: Progress, after: Progress, y_share: float, r_distance: float) -> bool:
    if before.y is None or after.y is None:
        return before.y is after.y
    return abs(after.y - before.y) <= y_share * before.y and abs(after.r - before.r) <= r_distance


# Many links of one process end a round in the same instant.
@lru_cache(maxsize=1)
def round_time(now: float) -> float:
    return round(now, 4)
