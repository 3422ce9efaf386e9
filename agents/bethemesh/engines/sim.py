"""Runs the agents' own core in virtual time, with no broker and no processes."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from heapq import heappop, heappush
from itertools import count
from math import inf
from time import monotonic
from typing import cast

from bethemesh.agent.checkpoint import Record
from bethemesh.agent.core import Action
from bethemesh.agent.endpoint import Endpoint
from bethemesh.agent.heap import rarely_collected
from bethemesh.engines.air.emulator import Emulator
from bethemesh.engines.air.physics import Physics
from bethemesh.engines.triggers import Triggers, problem_of_gone
from bethemesh.engines.watcher import Outcome, Watcher
from bethemesh.errors import RunError
from bethemesh.faults.scenario import ScenarioEvent
from bethemesh.planning.plan import Plan
from bethemesh.protocol.air import Reading, Setting
from bethemesh.protocol.messages import State
from bethemesh.protocol.plain import Plain
from bethemesh.protocol.settings import LinkConfig
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import Timing
from bethemesh.runfolder.store import TraceStore
from bethemesh.runfolder.trace import KeepingStore

LATENCY_S = 0.001

_PROGRESS_S = 0.1


class _Process:
    """What stands in for one agent's process."""

    def __init__(self, link: LinkConfig, endpoint: Endpoint) -> None:
        self.link, self.id, self.neighbors = link, link.id, link.neighbors
        self.endpoint = endpoint
        self.saved: Record | None = None
        self.alive = True
        self.backlog: list[Callable[[], None]] | None = None
        """While it is paused, what it will do when it continues."""
        self.is_free = True
        """Whether it is alive and not paused."""
        self.timer_at = inf


class Simulation:
    def __init__(
        self, plan: Plan, folder: RunFolder, store: TraceStore, physics: Physics | None
    ) -> None:
        self.now = 0.0
        self._plan = plan
        self._rules = plan.settings.rules
        self._folder = folder
        self._store = store
        self._run = folder.manifest.run
        self._triggers = Triggers(plan.scenario)
        self._processes = {k.id: _Process(k, self._endpoint(k, None)) for k in plan.links}
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self._flight: list[tuple[tuple[str, ...], Plain | State]] = []
        """The states of one instant, each with its receivers. They are one entry of the agenda."""
        self._flight_due: float | None = None
        self._unfinished = set(self._processes)
        self._gone: set[str] = set()
        self._broker_up = True
        self._problem: str | None = None
        self._is_undisturbed = self._rules.mode == "sync" and not (
            plan.faults or plan.scenario.events
        )
        """An agent then acts only on the last state of an instant, so their order cannot matter."""
        self._physics = physics
        self._air = Emulator(self._run, plan.topology.ids, self._rules, plan.scenario, 0.0)
        self._air_timer_at = inf
        for process in self._processes.values():
            self._at(0.0, partial(self._start, process))

    def run(self, watcher: Watcher) -> str | None:
        """Return why the run is incomplete, or None."""
        told_at = -inf
        while self._unfinished and not self._problem:
            self.now, _, happen = heappop(self._agenda)
            happen()
            if monotonic() > told_at + _PROGRESS_S and self._unfinished:
                told_at = monotonic()
                processes = (self._processes[link] for link in self._unfinished)
                watcher.progress(min(process.endpoint.agent.round for process in processes))
        return self._problem or problem_of_gone(self._plan, self._gone)

    def save_statuses(self) -> None:
        for link, process in self._processes.items():
            self._store.statuses[link] = process.endpoint.status(self.now)

    def _endpoint(self, link: LinkConfig, old: _Process | None) -> Endpoint:
        saved, counters = (old.saved, replace(old.endpoint.counters)) if old else (None, None)
        return Endpoint.of(
            self._run, link, self._rules, self._plan.faults.get(link.id), saved, counters
        )

    def _at(self, time: float, happen: Callable[[], None]) -> None:
        if time == self._flight_due:
            # States that are published from now on must arrive after this.
            self._flight_due = None
        heappush(self._agenda, (time, next(self._order), happen))

    def _start(self, process: _Process) -> None:
        self._carry_out(process, process.endpoint.start(self.now))
        if not self._broker_up:
            self._tell_online(process, False)

    def _carry_out(self, process: _Process, actions: list[Action]) -> None:
        may_strike = self._triggers.are_pending
        if may_strike:
            # A host stores all before it publishes any, which shows only if a fault comes between.
            actions.sort(key=lambda action: type(action) is not Record)
        for action in actions:
            if type(action) is Record:
                process.saved = action
                if action.events:
                    self._store.add(process.id, (), action.events)
                if (row := action.row) is not None:
                    self._store.add_row(process.id, row)
            elif type(action) is Setting:
                self._tune(process, action)
            else:
                if may_strike:
                    for fault in self._triggers.take(action.link, action.round):
                        self._strike(fault, process)
                self._publish(process, action)
        if (wake_at := process.endpoint.wake_at) < process.timer_at:
            process.timer_at = wake_at
            self._at(max(wake_at, self.now), partial(self._wake, process, wake_at))

    def _is_running(
        self, process: _Process, later: Callable[..., None], *arguments: object
    ) -> bool:
        """Return whether the process can act now. One that is paused will call `later` instead."""
        if process.backlog is not None:
            process.backlog.append(partial(later, process, *arguments))
        return process.is_free

    def _wake(self, process: _Process, timer_at: float) -> None:
        if timer_at == process.timer_at and self._is_running(process, self._wake, timer_at):
            process.timer_at = inf
            self._carry_out(process, process.endpoint.on_timer(self.now))

    def _publish(self, process: _Process, state: Plain | State) -> None:
        if not (process.is_free or self._is_running(process, self._publish, state)):
            return
        if not isinstance(state, Plain):
            if state.failed is not None:
                self._problem = self._problem or process.endpoint.agent.problem
            elif state.done:
                self._unfinished.discard(state.link)
        if self._broker_up:
            if (due := self.now + LATENCY_S) != self._flight_due:
                self._flight = []
                self._at(due, partial(self._deliver, self._flight))
                self._flight_due = due
            self._flight.append((process.neighbors, state))

    def _deliver(self, flight: list[tuple[tuple[str, ...], Plain | State]]) -> None:
        processes, now = self._processes, self.now
        if self._is_undisturbed and all(type(state) is Plain for _, state in flight):
            self._deliver_together(cast("list[tuple[tuple[str, ...], Plain]]", flight))
            return
        for links, state in flight:
            if self._problem or not (self._unfinished and self._broker_up):
                return
            plains = (state,) if type(state) is Plain else None
            for link in links:
                process = processes[link]
                if plains is None or not process.is_free:
                    self._receive(process, state)
                elif (actions := process.endpoint.receive_plains(plains, now)) is not None:
                    self._carry_out(process, actions)

    def _deliver_together(self, flight: list[tuple[tuple[str, ...], Plain]]) -> None:
        """Hand each agent its states in one call, in the order in which they get their last."""
        inboxes: dict[str, list[Plain]] = defaultdict(list)
        for links, plain in reversed(flight):
            for link in reversed(links):
                inboxes[link].append(plain)
        for link, plains in reversed(inboxes.items()):
            process = self._processes[link]
            if (actions := process.endpoint.receive_plains(plains, self.now)) is not None:
                self._carry_out(process, actions)
                if self._problem:
                    return

    def _receive(self, process: _Process, state: Plain | State) -> None:
        if self._is_running(process, self._receive, state):
            endpoint = process.endpoint
            if isinstance(state, Plain):
                self._carry_out(process, endpoint.receive_plains((state,), self.now) or [])
            else:
                self._carry_out(process, endpoint.receive(state, self.now))

    def _tune(self, process: _Process, setting: Setting) -> None:
        if self._is_running(process, self._tune, setting) and self._broker_up:
            self._at(self.now + LATENCY_S, partial(self._play_air, setting))

    def _play_air(self, setting: Setting | None = None) -> None:
        assert self._physics is not None
        air = self._air
        readings = air.on_setting(setting, self.now) if setting and self._broker_up else []
        if window := air.next_window(self.now):
            try:
                readings += air.played(window, self._physics.play(window), self.now)
            except RunError as error:
                self._problem = str(error)
        if readings and self._broker_up:
            self._at(self.now + LATENCY_S, partial(self._deliver_readings, readings))
        if inf > air.wake_at != self._air_timer_at:
            self._air_timer_at = air.wake_at
            self._at(air.wake_at, self._play_air)

    def _deliver_readings(self, readings: list[Reading]) -> None:
        for reading in readings:
            if self._broker_up:
                self._read(self._processes[reading.link], reading)

    def _read(self, process: _Process, reading: Reading) -> None:
        if self._is_running(process, self._read, reading):
            self._carry_out(process, process.endpoint.read(reading, self.now))

    def _tell_online(self, process: _Process, online: bool) -> None:
        if self._is_running(process, self._tell_online, online):
            self._carry_out(process, process.endpoint.set_online(online, self.now))

    def _strike(self, fault: ScenarioEvent, process: _Process) -> None:
        link = process.link.id if fault.link else None
        self._folder.log_fault(fault.action, link, fault.at_round, self.now)
        if fault.action == "kill":
            process.alive, process.is_free, process.backlog = False, False, None
        elif fault.action == "pause":
            process.is_free, process.backlog = False, process.backlog or []
        elif fault.action == "kill-broker" and fault.node is None:
            # The death of one node is no outage: its clients move to another.
            self._set_broker(False)
            if (fault.for_s or inf) > self._rules.outage_s:
                self._at(self.now + self._rules.outage_s, self._give_up_on_broker)

        if fault.for_s is not None:
            self._at(self.now + fault.for_s, partial(self._heal, fault, process))
        elif link in self._unfinished:
            self._unfinished.remove(link)
            self._gone.add(link)

    def _heal(self, fault: ScenarioEvent, process: _Process) -> None:
        link = process.link.id if fault.link else None
        self._folder.log_fault("healed", link, fault.at_round, self.now, fault.action)
        if fault.action == "kill":
            revived = _Process(process.link, self._endpoint(process.link, process))
            self._processes[process.link.id] = revived
            self._start(revived)
        elif fault.action == "pause":
            backlog, process.backlog = process.backlog or [], None
            process.is_free = process.alive
            for happen in backlog:
                happen()
        elif fault.action == "kill-broker" and fault.node is None:
            self._set_broker(True)

    def _set_broker(self, up: bool) -> None:
        self._broker_up = up
        self._air.set_online(up, self.now)
        # Later, since the process that set off the fault is in the middle of its actions.
        for link in self._processes:
            self._at(self.now, partial(self._announce_broker, link))

    def _announce_broker(self, link: str) -> None:
        self._tell_online(self._processes[link], self._broker_up)

    def _give_up_on_broker(self) -> None:
        if not self._broker_up:
            self._problem = f"The broker stayed away for {self._rules.outage_s:g} s."


def run_sim(plan: Plan, folder: RunFolder, watcher: Watcher) -> Outcome:
    physics = Physics(plan.topology, plan.settings, plan.scenario) if plan.settings.air else None
    with KeepingStore(folder) as store, closing(physics) if physics else nullcontext():
        simulation = Simulation(plan, folder, store, physics)
        try:
            with rarely_collected():
                problem = simulation.run(watcher)
        finally:
            simulation.save_statuses()
    return Outcome(problem, Timing(rounds_s=round(simulation.now, 6)))
