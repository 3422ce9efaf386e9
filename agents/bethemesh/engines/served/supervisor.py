"""Keeps a served network's processes up, and starts and stops them as the network changes."""

import hmac
import logging
import secrets
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from math import inf

from bethemesh.coordinator.listener import Listener
from bethemesh.coordinator.status import Roster
from bethemesh.engines.mqtt.embedded import EmbeddedBroker
from bethemesh.engines.mqtt.jobs import Jobs
from bethemesh.engines.mqtt.launcher import AIR, COORDINATOR, await_coordinator
from bethemesh.engines.mqtt.processes import News, Processes
from bethemesh.engines.mqtt.wiring import Wiring
from bethemesh.engines.served.courier import Courier
from bethemesh.engines.watcher import Watcher
from bethemesh.errors import BethemeshError, InputError, links_named
from bethemesh.planning.network import orders_of, plan_of
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.network import Network, NetworkFile

log = logging.getLogger("bethemesh.serve")

_POLL_S = 0.2
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 60.0
_FAREWELL_S = 10.0
_FOR_EVER_S = 1e12


@dataclass
class _Child:
    links: tuple[str, ...] = ()
    is_up: bool = False
    is_ending: bool = False
    """We have asked it to end."""
    start_at: float = 0.0
    pause_s: float = _FIRST_PAUSE_S
    retire_at: float = inf
    last_words: str = ""
    has_died: bool = False


class Supervisor:
    """It is the operator of its links: they take only orders that it has signed."""

    def __init__(
        self, folder: RunFolder, processes: Processes, wiring: Wiring, watcher: Watcher
    ) -> None:
        self._folder, self._processes, self._watcher = folder, processes, watcher
        self._file, self._network = NetworkFile(folder.path), Network.read(folder.path)
        self._embedded = (
            None if wiring.broker else EmbeddedBroker(processes.scratch, wiring.brokers)
        )
        self._nodes = self._embedded.names if self._embedded else []
        broker = self._embedded.address if self._embedded else wiring.broker
        assert broker is not None
        self._broker = broker
        self._epoch = datetime.fromisoformat(folder.manifest.created).timestamp()
        self._jobs = Jobs(plan_of(self._network), folder, wiring, broker, 0, self._epoch)
        self._secret = secrets.token_bytes()
        self._children = {name: _Child() for name in (*self._nodes, COORDINATOR)}
        self._listening = ExitStack()
        self._courier = Courier(self._new_listener(), {}, retain=False)

    def run(self, should_stop: Callable[[], bool]) -> None:
        # Even a coordinator that fails to start may bring the folder's topology up to date.
        (self._folder.path / "result.json").unlink(missing_ok=True)
        for name in self._nodes:
            self._start(name)
        self._start(COORDINATOR, self._jobs.first_patience_s)
        await_coordinator(self._processes, self._jobs, self._embedded, self._watcher)
        Roster(run=self._network.run, broker=self._broker).write(self._folder.path)
        with self._listening:
            self._listening.enter_context(self._courier.listener)
            self._follow(self._network)
            log.info("Serving into %s. Ctrl-C stops it.", self._folder.path)
            while not should_stop():
                self._tend()
                if news := self._processes.next_news(_POLL_S):
                    self._take(news)

    def stop(self) -> None:
        """End the agents first, so that none sees its neighbours go, and then the coordinator."""
        for name, child in self._children.items():
            if child.links:
                self._end(name, signal.SIGKILL)
        self._end(COORDINATOR, signal.SIGCONT)
        self._end(COORDINATOR, signal.SIGTERM)
        deadline = time.monotonic() + _FAREWELL_S
        while self._children[COORDINATOR].is_up and time.monotonic() < deadline:
            if (news := self._processes.next_news(_POLL_S)) and news.kind == "exited":
                self._children[news.name].is_up = False

    def _tend(self) -> None:
        try:
            if (network := self._file.news()) and network.version > self._network.version:
                for amendment in network.amendments:
                    if amendment.version > self._network.version:
                        log.info("Change %d: %s", amendment.version, " ".join(amendment.lines))
                self._follow(network)
        except InputError as error:
            log.warning("%s The network stays as it was.", error)
        courier, now = self._courier, time.monotonic()
        if courier.listener.error:
            self._listening.close()
            courier.listener = self._listening.enter_context(self._new_listener())
        courier.deliver(link for link in self._network.versions if link in courier.listener.seen)
        for name, child in list(self._children.items()):
            if child.retire_at < inf:
                if not child.is_up:
                    del self._children[name]
                elif now > child.retire_at or all(map(self._has_left, child.links)):
                    self._end(name, signal.SIGKILL)
            elif not child.is_up and now >= child.start_at:
                self._start(name)

    def _follow(self, network: Network) -> None:
        self._courier.orders = {
            link: order.signed(self._key(link)) for link, order in orders_of(network).items()
        }
        before, self._network = self._network, network
        self._courier.forget_all_but(network.hosted)
        if network.settings.air:
            self._children.setdefault(AIR, _Child())
            if network.topology.adjacency != before.topology.adjacency or (
                network.topology.ids != before.topology.ids
            ):
                self._end(AIR, signal.SIGTERM)
        wanted = {f"link {own[0]}": tuple(own) for own in network.running}
        for name, links in wanted.items():
            child = self._children.setdefault(name, _Child())
            child.links, child.retire_at = links, inf
        for name, child in self._children.items():
            if child.links and name not in wanted:
                child.retire_at = min(child.retire_at, time.monotonic() + _FAREWELL_S)
        self._discard_journals()

    def _discard_journals(self) -> None:
        """A link that is added again resumes its journal, for as long as the network recalls it."""
        kept = {self._jobs.journal_stem(own[0]) for own in self._network.processes}
        for path in self._folder.journal_dir.iterdir():
            if path.stem not in kept:
                path.unlink(missing_ok=True)

    def _has_left(self, link: str) -> bool:
        return link not in self._courier.orders or self._courier.has_left(link)

    def _start(self, name: str, patience_s: float = _FOR_EVER_S) -> None:
        child = self._children[name]
        child.is_up, child.is_ending, child.start_at = True, False, time.monotonic()
        if self._embedded and name in self._nodes:
            self._processes.start(name, "program", self._embedded.job(name))
        elif child.links:
            orders = [self._courier.orders[link] for link in child.links]
            job = self._jobs.served_agent(orders, self._key)
            self._processes.start(name, "agent", job)
        else:
            self._processes.start(name, name, self._jobs.service(patience_s))
        if child.has_died:
            child.has_died = False
            self._log_fault("healed", child, "kill")

    def _end(self, name: str, number: int) -> None:
        if (child := self._children[name]).is_up:
            child.is_ending = True
            self._processes.signal(name, number)

    def _take(self, news: News) -> None:
        if (child := self._children.get(news.name)) is None:
            return
        if news.kind == "log":
            log.info("%s", news.details[0])
        elif news.kind == "failed":
            child.last_words = news.details[0]
        # A failure without an exit code is of a process that never began, and so will not exit.
        if news.kind == "exited" or (news.kind == "failed" and not news.details[1:]):
            child.is_up = False
            if not child.is_ending:
                self._mourn(news, child)

    def _mourn(self, news: News, child: _Child) -> None:
        """Start it again soon, but less soon each time that it fails at once."""
        now, code = time.monotonic(), news.details[0]
        is_persistent = now - child.start_at < _LONGEST_PAUSE_S and code != -signal.SIGKILL
        pause_s = child.pause_s if is_persistent else _FIRST_PAUSE_S
        child.start_at, child.pause_s = now + pause_s, min(2 * pause_s, _LONGEST_PAUSE_S)
        who = f"process of {links_named(child.links)}" if child.links else news.name
        how = "could not start"
        if news.kind == "exited":
            how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
        message = f"The {who} {how}. {child.last_words}".strip()
        child.last_words, child.has_died = "", True
        log.warning("%s It starts again in %g s.", message, pause_s)
        self._log_fault("died", child, message)

    def _log_fault(self, kind: str, child: _Child, detail: str) -> None:
        listener, link = self._courier.listener, next(iter(child.links), None)
        seen = listener.seen.get(link or "")
        round = seen.status.round if seen else max(0, listener.round)
        try:
            self._folder.log_fault(kind, link, round, time.time() - self._epoch, detail)
        except BethemeshError as error:
            log.warning("%s", error)

    def _key(self, link: str) -> str:
        return hmac.digest(self._secret, link.encode(), "sha256").hex()

    def _new_listener(self) -> Listener:
        timeout_s = self._network.settings.timeout_s
        return Listener(self._broker, self._network.run, timeout_s, timeout_s)
