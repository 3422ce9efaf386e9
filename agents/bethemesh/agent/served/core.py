"""A served link's side of the protocol, with no I/O."""

from math import inf

from bethemesh.agent.checkpoint import Record
from bethemesh.agent.core import Action, Agent
from bethemesh.agent.rounds import AlgorithmError
from bethemesh.agent.served.order import Order
from bethemesh.agent.served.rounds import ServedRounds
from bethemesh.protocol.messages import Counters, State, Status
from bethemesh.protocol.plain import Plain
from bethemesh.protocol.settings import Rules

_AIRTIME_WINDOWS = 50


class ServedAgent(Agent):
    """An agent on its own clock that never gives up, and speaks little while it rests.

    `life` must be new at each start. It tells neighbours that our rounds may have gone back.
    """

    rounds: ServedRounds
    _new_rounds = ServedRounds

    def __init__(self, order: Order, rules: Rules, saved: Record | None, life: str) -> None:
        link, speed = order.config, order.faults.clock_speed if order.faults else 1.0
        if saved:
            link = link.model_copy(update={"neighbors": saved.standing.neighbors})
        super().__init__(order.run, link, rules, saved, speed)
        if saved is None or order.version > saved.standing.order:
            self.rounds.order = order
        self._life = life
        self._lives: dict[str, tuple[str, str]] = {}
        """Each neighbour's life, and the one before it."""
        self._heartbeat_s = rules.heartbeat_s / speed
        self._stirred = True
        """Whether a neighbour has changed since we last looked."""
        self._airtime: float | None = None

    @property
    def settled(self) -> bool:
        return self.rounds.is_steady and not (self.neighbors.missing or self.rounds.is_called)

    def on_order(self, order: Order, now: float) -> list[Action]:
        pending = self.rounds.order
        if order.version <= (pending.version if pending else self.rounds.standing.order):
            return []
        self.rounds.order, self._due_at = order, min(self._due_at, now)
        return self._act(now)

    def on_shed(self, first: int, last: int, now: float) -> list[Action]:
        """Put on record that the trace of these rounds was dropped for lack of room."""
        self.rounds.log("lost", now, [first, last])
        return [self.rounds.take_record()]

    def on_amnesia(self, first: int, next_round: int, next_event: int, now: float) -> list[Action]:
        self.rounds.disown(first, next_round, next_event)
        return [self.rounds.take_record(), *self._act(now)]

    def on_message(self, state: State, now: float) -> list[Action]:
        sender, actions = state.link, []
        life, earlier = self._lives.get(sender, (state.life, None))
        # A message that was delayed can outlast its sender's life, or its conflict with us.
        if (
            state.failed is not None
            or state.life == earlier
            or sender not in self.neighbors.members
        ):
            return []
        if state.life != life or sender not in self._lives:
            self._lives[sender] = state.life, life if state.life != life else ""
            actions = self._forget(state, now)
        round, y, *_ = self.neighbors.members[sender].newest
        if state.round > round:
            self._stirred |= state.y != y or round < 0 or (state.note_round or 0) > round
        return actions + super().on_message(state, now)

    def set_online(self, online: bool, now: float, outage_s: float = inf) -> list[Action]:
        actions = super().set_online(online, now, outage_s)
        self._set_timer(now)
        return actions

    def status(self, now: float, counters: Counters, pid: int | None = None) -> Status:
        status = super().status(now, counters, pid)
        status.order, status.airtime = self.rounds.standing.order, self._airtime
        may_wake = self._stirred and self.rounds.resting and status.y is not None
        status.settled = self.settled and not may_wake
        if status.phase == "starting" and self.rounds.resting:
            status.phase = "running"
        return status

    def _act(self, now: float) -> list[Action]:
        # Without the broker we make no round: the neighbours that we cannot hear still transmit.
        if self.problem or not self._online:
            self.wake_at = inf
            return []
        if now >= self._due_at and self._has_work():
            try:
                if actions := self._work(now):
                    return actions
            except AlgorithmError as error:
                return self._blame_algorithm(error, now)

        actions = []
        if now >= self._resend_at and (
            want := sorted({*self.neighbors.missing, *self.neighbors.overdue(now)})
        ):
            self._resend_at = now + self._timer.longest_s
            actions.append(self._publish(now, resend=True, want=want))
        elif now >= self._answer_at:
            actions.append(self._publish(now, resend=True))
        elif now >= self._published_at + self._heartbeat_s:
            actions.append(self._heartbeat(now))
        if now >= self._meter.wake_at:
            actions += self._meter.ask_again(now)
        self._set_timer(now)
        return actions

    def _has_work(self) -> bool:
        is_ready = not (self.neighbors.missing or self._meter.waiting)
        if self.rounds.resting:
            return self.rounds.is_called or (is_ready and self._stirred)
        return is_ready or self.rounds.progress.y is None

    def _work(self, now: float) -> list[Action]:
        """Complete a round. While resting, begin one if it would move us."""
        rounds, neighbors = self.rounds, self.neighbors
        began = max(self._due_at, now - self._period_s / 2)
        self._due_at, self._stirred = began + self._period_s, False
        if not rounds.resting:
            if measured := self._meter.take():
                mean = measured.share if self._airtime is None else self._airtime
                self._airtime = mean + (measured.share - mean) / _AIRTIME_WINDOWS
            rounds.complete(neighbors, measured, now)
        elif rounds.is_called or rounds.would_move(neighbors):
            rounds.wake(neighbors, now)
        else:
            return []
        if rounds.resting:
            self._set_timer(now)
            return [rounds.take_record()]
        if neighbors.members.keys() != set(rounds.standing.neighbors):
            self._meet(now)
        return self._enter_round(now, began, resend=False)

    def _meet(self, now: float) -> None:
        """Take up the neighbours of a new order."""
        self.neighbors.replace(self.rounds.standing.neighbors, now)
        self._lives = {k: lives for k, lives in self._lives.items() if k in self.neighbors.members}
        self.rounds.amend(dropped=self.neighbors.dropped)

    def _forget(self, state: State, now: float) -> list[Action]:
        """Take a neighbour's new life at its word, though it may have lost rounds that we used."""
        neighbor = self.neighbors.members[state.link]
        round, y, *_ = neighbor.forget()
        if not neighbor.dropped:
            self.neighbors.missing.add(state.link)
        if state.round > round or (state.round, state.y) == (round, y):
            return []
        self.rounds.log("rewound", now, [state.link, state.round, round])
        return [self.rounds.take_record()]

    def _set_dropped(self, link: str, dropped: bool, now: float) -> Record:
        self._stirred = True
        return super()._set_dropped(link, dropped, now)

    def _set_timer(self, now: float) -> None:
        times = [self._answer_at, self._published_at + self._heartbeat_s, self._meter.wake_at]
        if self._has_work():
            times.append(self._due_at)
        if self.neighbors.missing or self.neighbors.overdue(now):
            times.append(self._resend_at)
        self.wake_at = max(now, min(times)) if self._online else inf

    def _heartbeat(self, now: float) -> State:
        """Repeat our state without its note. A neighbour that lacks the note asks for it."""
        round, _, y, *_ = self.rounds.progress
        self._attempt, self._published_at = self._attempt + 1, now
        plain = Plain(self.id, round, y, self.rounds.note_at(round)[0], None)
        state = plain.as_state(self.run, self._life)
        state.attempt = self._attempt
        return state

    def _publish(self, now: float, resend: bool, want: list[str] | None = None) -> State:
        state = super()._publish(now, resend, want)
        state = state.as_state(self.run) if isinstance(state, Plain) else state
        state.life = self._life
        return state
