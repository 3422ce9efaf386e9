"""An agent behind its faulty network: the one object that both engines drive."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from heapq import heappop, heappush
from math import inf

from bethemesh.agent.checkpoint import Record
from bethemesh.agent.core import Action, Agent
from bethemesh.faults.fate import UNHARMED, Copy, Fates, LinkFaults, flip_bit
from bethemesh.protocol.air import Reading
from bethemesh.protocol.messages import Counters, State, Status, decode, encode
from bethemesh.protocol.plain import Plain
from bethemesh.protocol.settings import LinkConfig, Rules


class Endpoint:
    """Applies each message's fate on arrival, and counts the traffic.

    Faults act at the receiver because one publication reaches several neighbours, and each of
    them has a channel of its own.
    """

    def __init__(self, agent: Agent, faults: LinkFaults | None, counters: Counters | None) -> None:
        self.agent = agent
        self.counters = counters or Counters()
        self.suffer(faults)
        self._delayed: list[tuple[float, int, State | Plain]] = []
        self._order = itertools.count()

    @classmethod
    def of(
        cls,
        run: str,
        link: LinkConfig,
        rules: Rules,
        faults: LinkFaults | None,
        saved: Record | None,
        counters: Counters | None,
    ) -> "Endpoint":
        agent = Agent(run, link, rules, saved, faults.clock_speed if faults else 1.0)
        return cls(agent, faults, counters)

    def suffer(self, faults: LinkFaults | None) -> None:
        """Let these decide the fate of each message from now on."""
        self._fates = Fates(self.agent.id, faults, self.agent.round) if faults else None

    @property
    def wake_at(self) -> float:
        if self._delayed:
            return min(self.agent.wake_at, self._delayed[0][0])
        return self.agent.wake_at

    def start(self, now: float) -> list[Action]:
        return self.count(self.agent.start(now))

    def set_online(self, online: bool, now: float, outage_s: float = inf) -> list[Action]:
        return self.count(self.agent.set_online(online, now, outage_s))

    def status(self, now: float, pid: int | None = None) -> Status:
        return self.agent.status(now, replace(self.counters), pid)

    def receive(self, state: State | None, now: float) -> list[Action]:
        """Take a state from the broker; None stands for one that could not be decoded."""
        if state is None or not self.agent.accepts(state):
            self.counters.rejected += 1
            return []
        if self._fates is None:
            return self._deliver(state, now)
        return self._meet_fate(
            state, self._fates.copies(state.link, state.round, state.attempt, now), now
        )

    def receive_plains(self, plains: Sequence[Plain], now: float) -> list[Action] | None:
        """Take neighbours' plain states of one instant. None means that not even the timer moves.

        Their rounds must not lie beyond the last.
        """
        agent = self.agent
        if agent.neighbors.strangers:
            return [a for plain in plains for a in self.receive(plain.as_state(agent.run), now)]
        if self._fates is not None:
            if len(plains) > 1:
                return [a for plain in plains for a in self.receive_plains((plain,), now) or ()]
            copies = self._fates.copies(plains[0].link, plains[0].round, 0, now)
            if copies is not UNHARMED:
                return self._meet_fate(plains[0], copies, now)
        self.counters.received += len(plains)
        actions = agent.on_plains(plains, now)
        return actions and self.count(actions)

    def read(self, reading: Reading | None, now: float) -> list[Action]:
        """Take a reading of the emulated air. As the link's own radio, it suffers no faults."""
        return self.count(self.agent.on_reading(reading, now)) if reading else []

    def on_timer(self, now: float) -> list[Action]:
        # The agent's own timer goes first, because that is how it learns that it overslept.
        actions = self.count(self.agent.on_timer(now)) if self.agent.wake_at <= now else []
        while self._delayed and self._delayed[0][0] <= now:
            actions += self._deliver(heappop(self._delayed)[2], now)
        return actions

    def _meet_fate(self, state: State | Plain, copies: Sequence[Copy], now: float) -> list[Action]:
        actions: list[Action] = []
        self.counters.dropped += not copies
        for delay_s, damage in copies:
            arrived: State | Plain | None = state
            if damage is not None:
                run = self.agent.run
                payload = encode(state.as_state(run) if isinstance(state, Plain) else state)
                arrived = decode(State, flip_bit(payload, damage), run, state.link)
            if arrived is None:
                self.counters.rejected += 1
            elif delay_s > 0:
                heappush(self._delayed, (now + delay_s, next(self._order), arrived))
            else:
                actions += self._deliver(arrived, now)
        return actions

    def _deliver(self, state: State | Plain, now: float) -> list[Action]:
        self.counters.received += 1
        if isinstance(state, Plain):
            return self.count(self.agent.on_plains((state,), now) or [])
        return self.count(self.agent.on_message(state, now))

    def count(self, actions: list[Action]) -> list[Action]:
        """Count the states among an agent's actions, and return the actions."""
        for action in actions:
            if type(action) is Plain:
                self.counters.sent += 1
            elif type(action) is State:
                self.counters.sent += 1
                # A heartbeat also counts its attempts, but does not name the algorithm.
                if action.attempt and action.algorithm and not action.done:
                    self.counters.resent += 1
        return actions
