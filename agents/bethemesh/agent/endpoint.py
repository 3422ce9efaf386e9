"""An agent behind its faulty network: the one object that both engines drive."""

from dataclasses import replace
from heapq import heappop, heappush
from itertools import count
from math import inf

from bethemesh.agent.checkpoint import Record
from bethemesh.agent.core import Action, Agent
from bethemesh.faults.fate import Fates, LinkFaults, flip_bit
from bethemesh.protocol.air import Reading
from bethemesh.protocol.messages import Counters, State, Status, decode, encode
from bethemesh.protocol.settings import LinkConfig, Rules


class Endpoint:
    """Applies each message's fate on arrival, and counts the traffic.

    Faults act at the receiver because one publication reaches several neighbours, and each of
    them has a channel of its own.
    """

    def __init__(
        self,
        run: str,
        link: LinkConfig,
        rules: Rules,
        faults: LinkFaults | None = None,
        saved: Record | None = None,
        counters: Counters | None = None,
    ) -> None:
        self.agent = Agent(run, link, rules, saved, faults.clock_speed if faults else 1.0)
        self.counters = counters or Counters()
        self._run = run
        self._fates = Fates(link.id, faults, self.agent.round) if faults else None
        self._delayed: list[tuple[float, int, State]] = []
        self._order = count()

    @property
    def wake_at(self) -> float:
        if self._delayed:
            return min(self.agent.wake_at, self._delayed[0][0])
        return self.agent.wake_at

    def start(self, now: float) -> list[Action]:
        return self._count(self.agent.start(now))

    def set_online(self, online: bool, now: float, outage_s: float = inf) -> list[Action]:
        return self._count(self.agent.set_online(online, now, outage_s))

    def status(self, now: float, pid: int | None = None) -> Status:
        return self.agent.status(now, replace(self.counters), pid)

    def receive(self, state: State | None, now: float) -> list[Action]:
        """Take a state from the broker; None stands for one that could not be decoded."""
        if state is None or not self.agent.accepts(state):
            self.counters.rejected += 1
            return []
        if self._fates is None:
            return self._deliver(state, now)

        actions: list[Action] = []
        copies = self._fates.copies(state.link, state.round, state.attempt, now)
        self.counters.dropped += not copies
        for delay_s, damage in copies:
            arrived: State | None = state
            if damage is not None:
                arrived = decode(State, flip_bit(encode(state), damage), self._run, state.link)
            if arrived is None:
                self.counters.rejected += 1
            elif delay_s > 0:
                heappush(self._delayed, (now + delay_s, next(self._order), arrived))
            else:
                actions += self._deliver(arrived, now)
        return actions

    def read(self, reading: Reading | None, now: float) -> list[Action]:
        """Take a reading of the emulated air. As the link's own radio, it suffers no faults."""
        return self._count(self.agent.on_reading(reading, now)) if reading else []

    def on_timer(self, now: float) -> list[Action]:
        # The agent's own timer goes first, because that is how it learns that it overslept.
        actions = self._count(self.agent.on_timer(now)) if self.agent.wake_at <= now else []
        while self._delayed and self._delayed[0][0] <= now:
            actions += self._deliver(heappop(self._delayed)[2], now)
        return actions

    def _deliver(self, state: State, now: float) -> list[Action]:
        self.counters.received += 1
        actions = self.agent.on_message(state, now)
        return actions and self._count(actions)

    def _count(self, actions: list[Action]) -> list[Action]:
        for action in actions:
            if isinstance(action, State):
                self.counters.sent += 1
                self.counters.resent += action.attempt > 0 and not action.done
        return actions
