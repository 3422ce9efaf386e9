"""Stores the agents' reports and acknowledges them. Nothing here can reach a value of y or r."""

import asyncio
from collections.abc import Callable, Container, Coroutine
from time import monotonic
from typing import Any

from bethemesh.coordinator.roll import Roll
from bethemesh.protocol.broker import Broker, ClientName
from bethemesh.protocol.messages import Ack, Report, Status, Will, decode, encode
from bethemesh.protocol.topics import every_link, parse, topic
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.store import TraceStore
from bethemesh.transport.connection import Filters, Identity, Received
from bethemesh.transport.session import Session

# Reports that arrive this close together share one fsync.
_COMMIT_DELAY_S = 0.01
_STATUS_SAVE_S = 10.0
# aiomqtt takes twice as long over a report, which shows once many report at once.
_MANY_LINKS = 100


def rows_of(done: Status, folder: RunFolder) -> int:
    """A link that left for good has no row for the round in which it did."""
    return done.round + (done.round == folder.last_round or folder.settings.until_settled)


class Collector:
    """`agents_leave` is false under the launcher, whose agents stay and can be asked again."""

    edition = 0
    """Counts the times that the folder has changed in another way than by growing."""

    def __init__(
        self,
        folder: RunFolder,
        store: TraceStore,
        broker: Broker,
        on_ready: Callable[[], None] = lambda: None,
        agents_leave: bool = True,
        filters: Filters = (),
        client: ClientName | None = None,
    ) -> None:
        self.folder = folder
        self.statuses = store.statuses
        """Each link's newest status."""
        self.reported_at: dict[str, float] = {}
        """When each link last reported, on this process's monotonic clock."""
        self.vanished: set[str] = set()
        """Links whose process the broker has lost, and that have not reported since."""
        self.complete = {
            link
            for link, status in self.statuses.items()
            if status.phase == "done" and store.next_round[link] >= rows_of(status, folder)
        }
        """Links that are done, and whose whole trace is stored."""
        self.online_since: float | None = None
        self.connected = asyncio.Event()
        """Set once the broker has taken us."""
        self.roll = Roll(folder, store)
        self._store = store
        self._agents_leave = agents_leave
        self._run = run = folder.manifest.run
        self._links: Container[str] = folder.topology.index
        self._on_ready = on_ready
        self._unanswered: dict[str, Report] = {}
        self._saved_at = monotonic()
        self._wake = asyncio.Event()
        identity = Identity(
            f"bethemesh-{run}-coordinator",
            [(every_link(run, "trace"), 1), (every_link(run, "will"), 0), *filters],
        )
        # Others' silence counts here only after the timeout for starting, so ours may last as long.
        timeout_s = folder.settings.start_timeout_s
        client = client or ("paho" if len(folder.topology) > _MANY_LINKS else "aiomqtt")
        self.session = Session(
            broker, identity, self._on_messages, self._on_online, client=client, timeout_s=timeout_s
        )

    async def run(self, until: asyncio.Event, patience_s: float, outage_s: float) -> None:
        """Collect until the event is set; raise RunError if the broker stays away."""
        tasks = [
            asyncio.create_task(self.session.run(until, patience_s, outage_s)),
            *map(asyncio.create_task, self._chores()),
        ]
        try:
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            ended.pop().result()
        finally:
            for task in tasks:
                task.cancel()

    def _chores(self) -> list[Coroutine[Any, Any, None]]:
        return [self._keep_answering()]

    def _on_online(self, online: bool) -> None:
        self.online_since = monotonic() if online else None
        if online and not self.connected.is_set():
            self.connected.set()
            self._on_ready()

    def _on_messages(self, received: Received) -> None:
        for name, payload in received:
            channel, link = parse(name)
            if link not in self._links:
                continue
            if channel == "will":
                if will := decode(Will, payload, self._run, link):
                    self.vanished.update(each for each in will.links if each in self._links)
            elif report := decode(Report, payload, self._run, link):
                self._take(report)

    def _take(self, report: Report) -> None:
        link = report.link
        if reason := self.roll.objection(report):
            # An agent of the first release would take any answer for an acknowledgement.
            if report.mark is not None:
                self._send(report, rows=0, events=0, refusal=reason)
                self.session.flush()
            return
        # Until it has a row, an agent may still give way to one that was started correctly.
        if report.rows or report.status.phase == "done" or link in self._store.marks:
            self._store.keep_mark(link, report.mark)
            self._store.add(link, report.rows, report.events)
        self._note(report)
        self._answer_soon(report)

    def _note(self, report: Report) -> None:
        self.statuses[report.link] = report.status
        self.reported_at[report.link] = monotonic()
        self.vanished.discard(report.link)

    def _answer_soon(self, report: Report) -> None:
        self._unanswered[report.link] = report
        self._wake.set()

    async def _keep_answering(self) -> None:
        while True:
            await self._wake.wait()
            await asyncio.sleep(_COMMIT_DELAY_S)
            self._wake.clear()
            self._answer()

    def _answer(self) -> None:
        store = self._store
        store.commit()
        whole = {
            k for k, r in self._unanswered.items() if r.status.phase == "done" and not r.backlog
        }
        # A link that is told "complete" may exit, so its last status must survive our restart.
        is_ending = self._agents_leave and not whole <= self.complete
        if is_ending or monotonic() - self._saved_at > _STATUS_SAVE_S:
            store.save_statuses()
            self._saved_at = monotonic()
        self.complete |= whole
        for link, report in self._unanswered.items():
            rows, events = store.next_round[link], store.next_event[link]
            self._send(report, rows=rows, events=events, complete=link in whole)
        self._unanswered.clear()
        self.session.flush()

    def _send(self, report: Report, **answer: Any) -> None:
        link, life = report.link, report.mark.life if report.mark else ""
        ack = Ack(
            v=1, run=self._run, link=link, life=life, last_round=self.folder.last_round, **answer
        )
        self.session.publish(topic(self._run, "control", link), encode(ack))
