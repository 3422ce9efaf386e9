"""Collects from a served network, whose links come and go."""

import asyncio
from collections.abc import Callable, Coroutine
from time import monotonic
from typing import Any

from pydantic import ValidationError

from bethemesh.coordinator.changes import Stopwatch
from bethemesh.coordinator.collector import Collector
from bethemesh.coordinator.roll import log
from bethemesh.errors import InputError
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.messages import Report, Status
from bethemesh.protocol.settings import report_interval_s
from bethemesh.protocol.topics import network_topic
from bethemesh.protocol.waiting import WaitingLog
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.network import Network, NetworkFile
from bethemesh.runfolder.thinning import ThinningStore
from bethemesh.transport.connection import Received

_TICK_S = 0.25
_SAVE_AFTER_S = 2.0


class ServedCollector(Collector):
    """Follows the folder's network.json. It answers, and writes, only when there is news.

    Where the operator is `remote`, its network comes through the broker, and goes into that file.
    """

    def __init__(
        self,
        folder: RunFolder,
        store: ThinningStore,
        broker: Broker,
        on_ready: Callable[[], None],
        remote: bool,
    ) -> None:
        self._network_topic = network_topic(folder.manifest.run)
        filters = [(self._network_topic, 0)] * remote
        # aiomqtt checks its connection by unsubscribing, which Mosquitto would write to its disk.
        super().__init__(folder, store, broker, on_ready, False, filters, client="paho")
        self._thinning = store
        self._file = NetworkFile(folder.path)
        self._stopwatch = Stopwatch(store)
        self._drops = WaitingLog(log, folder.settings.timeout_s)
        self._unsaved_since: float | None = None
        self._follow(Network.read(folder.path))

    def _chores(self) -> list[Coroutine[Any, Any, None]]:
        return [*super()._chores(), self._keep_watch()]

    def _on_online(self, online: bool) -> None:
        super()._on_online(online)
        self._stopwatch.lose_sight()

    def _on_messages(self, received: Received) -> None:
        for name, payload in received:
            if name == self._network_topic:
                self._receive_network(payload)
        self._look_at_file()
        super()._on_messages([each for each in received if each[0] != self._network_topic])

    def _receive_network(self, payload: bytes) -> None:
        try:
            network = Network.model_validate_json(payload)
            if network.run == self._run and network.version > self._network.version:
                network.topology  # noqa: B018
                network.write(self.folder.path)
        except (ValidationError, InputError):
            log.warning("The operator's network cannot be read, and was ignored.")

    def _look_at_file(self) -> None:
        try:
            if (network := self._file.news()) and network.version != self._network.version:
                self._follow(network)
        except InputError as error:
            log.warning("%s", error)

    def _follow(self, network: Network) -> None:
        if network.topology != self.folder.topology:
            self.folder.replace_topology(network.topology)
        self._network = network
        self._links = self._thinning.hosted = network.hosted
        for table in (self.statuses, self.reported_at):
            for link in table.keys() - network.hosted:
                del table[link]
        self.vanished &= network.hosted
        self.edition += 1
        # What a coordinator learns as it connects may have happened long before.
        is_watching = self.online_since is not None and monotonic() - self.online_since > _TICK_S
        self._stopwatch.start(network, self._live(), is_watching)

    def _take(self, report: Report) -> None:
        link, status = report.link, report.status
        before = self.statuses.get(link)
        if before is None or _gist(before) != _gist(status):
            self._unsaved_since = self._unsaved_since or monotonic()
            self._stopwatch.see(before, status)
        self._store.add(link, report.rows, report.events)
        self._note(report)
        self._drops.update({link: status})
        if report.rows or report.events or report.backlog:
            self._answer_soon(report)

    def _answer(self) -> None:
        thinnings = self._thinning.thinnings
        super()._answer()
        self.edition += self._thinning.thinnings - thinnings

    async def _keep_watch(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            self._look_at_file()
            if self._stopwatch.is_running and self.online_since is not None:
                self._stopwatch.stop_if_settled(self._network, self._live())
            if self._unsaved_since and monotonic() - self._unsaved_since > _SAVE_AFTER_S:
                self._unsaved_since = None
                self._store.save_statuses()

    def _live(self) -> dict[str, Status]:
        topology = self.folder.topology
        since = monotonic() - 3 * report_interval_s(len(topology), served=True)
        return {
            link: self.statuses[link]
            for link, at in self.reported_at.items()
            if at > since and link in topology.index and link not in self.vanished
        }


def _gist(status: Status) -> object:
    """Return what is worth a write to the disk. Heartbeats change only the counters."""
    return status.round, status.order, status.settled, status.dropped, status.pid
