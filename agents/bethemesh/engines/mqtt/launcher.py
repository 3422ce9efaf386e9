"""The launcher: starts the broker, the coordinator and the agents, and inflicts process faults."""

import signal
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import Literal

from bethemesh.engines.mqtt.embedded import EmbeddedBroker
from bethemesh.engines.mqtt.jobs import Jobs
from bethemesh.engines.mqtt.processes import RELEASE, News, Processes
from bethemesh.engines.mqtt.wiring import Wiring
from bethemesh.engines.triggers import Triggers, problem_of_gone
from bethemesh.engines.watcher import Watcher
from bethemesh.errors import BethemeshError, InputError, RunError, links_named
from bethemesh.faults.scenario import ScenarioEvent
from bethemesh.planning.plan import Plan
from bethemesh.protocol.settings import LinkConfig
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import Timing

COORDINATOR, AIR = "coordinator", "air"

_DRAIN_S = 10.0
_POLL_S = 0.2


class NotStartedError(Exception):
    """No agent was started, for the reason in `cause`."""

    def __init__(self, cause: BethemeshError) -> None:
        self.cause = cause


def await_coordinator(
    processes: Processes, jobs: Jobs, embedded: EmbeddedBroker | None, watcher: Watcher
) -> None:
    """Return once the coordinator has a broker, or raise NotStartedError."""
    while (news := processes.next_news(_POLL_S)) is None or news.kind == "log":
        watcher.progress(0)
    if news.kind == "ready":
        if url := news.details[0]:
            watcher.live_page(url)
            jobs.page = jobs.page and (jobs.page[0], int(url.strip("/").rpartition(":")[2]))
    elif embedded and news.name in embedded.names:
        words = embedded.last_words(news.name)
        raise NotStartedError(RunError(f"The embedded broker did not start: {words}"))
    else:
        is_input = news.details[1:] == [InputError.exit_code]
        message = news.details[0] if news.kind == "failed" else "The coordinator did not start."
        raise NotStartedError((InputError if is_input else RunError)(message))


@dataclass
class _Child:
    links: tuple[LinkConfig, ...] = ()
    state: Literal["down", "up", "paused", "dying"] = "down"
    after_exit: list[Callable[[], None]] = field(default_factory=list)
    round: int = 0
    heard_at: float = inf


class Launcher:
    """Needs no event loop, so it also runs inside a notebook's."""

    def __init__(
        self,
        plan: Plan,
        folder: RunFolder,
        processes: Processes,
        wiring: Wiring,
        watcher: Watcher,
    ) -> None:
        self.pids: dict[str, int] = {}
        self._plan, self._folder, self._processes = plan, folder, processes
        self._watcher = watcher
        self._embedded = (
            None if wiring.broker else EmbeddedBroker(processes.scratch, wiring.brokers)
        )
        self._nodes = self._embedded.names if self._embedded else []
        self._triggers = Triggers(plan.scenario)
        size = plan.settings.links_per_process
        self._hosts = {
            str(first): _Child(plan.links[first : first + size])
            for first in range(0, len(plan.links), size)
        }
        self._children = {name: _Child() for name in (*self._nodes, COORDINATOR, AIR)} | self._hosts
        broker = self._embedded.address if self._embedded else wiring.broker
        assert broker is not None
        self._jobs = Jobs(plan, folder, wiring, broker, len(self._hosts), time.time())
        self._rules, self._report_s = self._jobs.rules, self._jobs.report_s
        self._air_is_ready = False
        self._last_words = ""
        self._unready = set(self._hosts)
        self._unfinished = set(self._hosts)
        self._unstored = set(self._hosts)
        self._gone: set[str] = set()
        self._repairs: list[tuple[float, Callable[[], None]]] = []
        self._problem: str | None = None
        self._zero = time.monotonic()
        self._ready_s: float | None = None
        self._finished_s: float | None = None

    @property
    def timing(self) -> Timing:
        ended = self._finished_s or self._now()
        ready = min(self._ready_s or ended, ended)
        return Timing(startup_s=round(ready, 4), rounds_s=round(ended - ready, 4))

    @property
    def stored(self) -> bool:
        return not (self._unstored or self._gone) and self._children[COORDINATOR].state == "down"

    def run(self) -> str | None:
        """Return why the run is incomplete, or None."""
        self._start_services()
        if self._rules.air:
            self._start(AIR, self._rules.start_timeout_s)
            self._follow(lambda: self._air_is_ready)
        for name in self._hosts:
            self._start(name)
        self._follow(lambda: not self._unfinished)
        self._finished_s = self._now()

        # Whatever was to come back does so now, and takes the rest of the trace.
        self._repair(before=inf)
        deadline = self._now() + _DRAIN_S + 2 * self._report_s
        self._follow(
            lambda: not self._unstored or not self._can_collect() or self._now() > deadline
        )
        if self._problem and self._embedded and (cause := self._embedded.lack_of_room()):
            return f"{self._problem} {cause}"
        return self._problem or problem_of_gone(self._plan, self._gone)

    def stop_coordinator(self) -> None:
        """Let it close its files and its live page, before everything is killed."""
        coordinator = self._children[COORDINATOR]
        self._processes.signal(COORDINATOR, signal.SIGTERM)
        deadline = self._now() + _DRAIN_S
        while coordinator.state != "down" and self._now() < deadline:
            news = self._processes.next_news(_POLL_S)
            if news and news[:2] == (COORDINATOR, "exited"):
                coordinator.state = "down"
                if news.details[0] != 0:
                    self._unstored.update(self._hosts)

    def _now(self) -> float:
        return time.monotonic() - self._zero

    def _can_collect(self) -> bool:
        alive = {
            n for n, child in self._children.items() if child.state == "up" or child.after_exit
        }
        return COORDINATOR in alive and not (self._nodes and alive.isdisjoint(self._nodes))

    def _start_services(self) -> None:
        """The coordinator connects first, so that a broker's refusal is told once and at once."""
        for name in self._nodes:
            self._start(name)
        self._start(COORDINATOR, self._jobs.first_patience_s)
        await_coordinator(self._processes, self._jobs, self._embedded, self._watcher)

    def _start(self, name: str, patience_s: float = 86_400) -> None:
        child = self._children[name]
        if child.state == "dying":
            child.after_exit.append(partial(self._start, name))
        if child.state != "down":
            return
        child.state, child.heard_at = "up", self._now()
        if self._embedded and name in self._nodes:
            self._processes.start(name, "program", self._embedded.job(name))
        elif name in (COORDINATOR, AIR):
            self._processes.start(name, name, self._jobs.service(patience_s))
        else:
            stops = {link.id: self._triggers.rounds_of(link.id) for link in child.links}
            node = int(name) // self._plan.settings.links_per_process
            self._processes.start(name, "agent", self._jobs.agent(child.links, node, stops))

    def _follow(self, is_over: Callable[[], bool]) -> None:
        looked_at = self._now()
        while not (self._problem or is_over()):
            due = min((time for time, _ in self._repairs), default=inf)
            if news := self._processes.next_news(min(_POLL_S, due - self._now())):
                self._take(news)
            self._repair(before=self._now())
            if self._now() - looked_at >= _POLL_S and self._unfinished:
                slept, looked_at = self._now() - looked_at, self._now()
                self._watcher.progress(min(self._hosts[name].round for name in self._unfinished))
                self._look_for_hangs(slept)

    def _take(self, news: News) -> None:
        name, kind, details = news
        child = self._children[name]
        child.heard_at = self._now()
        if kind == "exited":
            self._on_exit(name, details[0])
        elif name == AIR:
            self._air_is_ready = True
            self._problem = details[0] if kind == "failed" else self._problem
        elif name not in self._hosts:
            if kind == "failed":
                self._last_words = details[0]
        elif kind == "ready":
            self.pids.update(dict.fromkeys((link.id for link in child.links), details[0]))
            self._unready.discard(name)
            if not self._unready and self._ready_s is None:
                self._ready_s = self._now()
        elif kind == "progress":
            child.round = details[0]
        elif kind == "reached":
            for fault in self._triggers.take(*details):
                for victim in self._victims(fault, name):
                    self._strike(fault, victim, details[0])
            self._processes.signal(name, RELEASE)
        elif kind == "finished":
            self._unfinished.discard(name)
        elif kind == "stored":
            self._unstored.discard(name)
        elif kind == "failed":
            self._problem = details[0]

    def _on_exit(self, name: str, code: int) -> None:
        child = self._children[name]
        was_planned, child.state = child.state == "dying", "down"
        while child.after_exit:
            child.after_exit.pop()()
        if was_planned:
            return
        how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
        if name in self._nodes and any(self._children[n].state == "up" for n in self._nodes):
            self._folder.log_fault("died", None, 0, self._now(), f"A node of the broker {how}.")
        elif name in self._nodes:
            self._problem = f"The embedded broker {how}."
        elif name == AIR:
            self._problem = self._problem or f"The emulated air {how}."
        elif name == COORDINATOR:
            message = f"The coordinator {how}. {self._last_words}".strip()
            self._folder.log_fault("died", None, 0, self._now(), message)
        elif name in self._unfinished:
            self._lose_unplanned(name, how)

    def _look_for_hangs(self, slept_s: float) -> None:
        """Neighbours notice a frozen agent, but one may have none, or they may drop it."""
        limit_s = self._rules.start_timeout_s + self._rules.timeout_s + 3 * self._report_s
        for name in list(self._unfinished):
            child = self._hosts[name]
            if slept_s > 10 * _POLL_S:
                child.heard_at = self._now()
            elif child.state == "up" and self._now() - child.heard_at > limit_s:
                self._lose_unplanned(name, f"gave no sign of life for {limit_s:.0f} s")

    def _lose_unplanned(self, name: str, how: str) -> None:
        child = self._hosts[name]
        message = f"The process of {links_named(link.id for link in child.links)} {how}."
        self._folder.log_fault("died", child.links[0].id, child.round, self._now(), message)
        self._lose(name)
        if not self._rules.drops_silent:
            self._problem = message

    def _lose(self, name: str) -> None:
        self._gone.update(link.id for link in self._hosts[name].links)
        self._unfinished.discard(name)
        self._unstored.discard(name)

    def _victims(self, fault: ScenarioEvent, host: str) -> list[str]:
        if fault.action == "kill-broker":
            return self._nodes if fault.node is None else [self._nodes[fault.node]]
        return [COORDINATOR if fault.action == "kill-coordinator" else host]

    def _strike(self, fault: ScenarioEvent, name: str, link: str) -> None:
        child, victim = self._children[name], link if fault.link else None
        if child.state in ("down", "dying"):
            return
        node = (
            f"node {self._nodes.index(name)}" if name in self._nodes and self._nodes[1:] else None
        )
        self._folder.log_fault(fault.action, victim, fault.at_round, self._now(), node)
        is_pause = fault.action == "pause"
        child.state = "paused" if is_pause else "dying"
        self._processes.signal(name, signal.SIGSTOP if is_pause else signal.SIGKILL)
        if fault.for_s is not None:
            self._repairs.append(
                (self._now() + fault.for_s, partial(self._heal, fault, name, victim))
            )
        elif name in self._hosts:
            self._lose(name)

    def _heal(self, fault: ScenarioEvent, name: str, victim: str | None) -> None:
        self._folder.log_fault("healed", victim, fault.at_round, self._now(), fault.action)
        child = self._children[name]
        if fault.action != "pause":
            self._start(name)
        elif child.state == "paused":
            child.state, child.heard_at = "up", self._now()
            self._processes.signal(name, signal.SIGCONT)

    def _repair(self, before: float) -> None:
        due = [repair for repair in self._repairs if repair[0] <= before]
        self._repairs = [repair for repair in self._repairs if repair[0] > before]
        for _, heal in due:
            heal()
