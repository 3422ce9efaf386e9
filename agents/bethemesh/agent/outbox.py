"""Holds one link's trace until the coordinator has stored it."""

from collections import OrderedDict, deque
from collections.abc import Iterable
from itertools import islice
from math import inf

from bethemesh.agent.checkpoint import Record
from bethemesh.protocol.messages import (
    MAX_REPORT_BYTES,
    Ack,
    Event,
    Mark,
    Report,
    Row,
    Status,
    encode,
)

AT_ONCE = 32
"""The reports that one process may have unanswered."""
_ANSWER_S = 5.0
_BATCH = 2000


class Outbox:
    """Sends a batch only when the last report was answered.

    So a link has at most one batch at the broker, and an absent coordinator costs it no more
    than a status now and then. A broker does not say how large a message it takes. It hangs up,
    or drops the message. So when batches go missing while bare statuses arrive, they are halved.
    """

    def __init__(self, run: str, link: str) -> None:
        self.rows: deque[Row] = deque()
        self.events: deque[Event] = deque()
        self.complete = False
        self._run = run
        self._link = link
        self._unanswered = 0
        self._backlog = 0
        self._room = MAX_REPORT_BYTES // 2
        self._batch_bytes = 0
        self._largest_stored = 0
        self._losses = 0

    def add(self, record: Record) -> None:
        if record.row is not None:
            self.rows.append(record.row)
        self.events.extend(record.events)

    def report(self, status: Status, mark: Mark | None = None) -> bytes:
        size = 0 if self._unanswered else self._batch_size()
        self._unanswered += 1
        while True:
            rows, events = list(islice(self.rows, size)), list(islice(self.events, size))
            self._backlog = len(self.rows) + len(self.events) - len(rows) - len(events)
            payload = encode(
                Report.model_construct(
                    v=1,
                    run=self._run,
                    link=self._link,
                    status=status,
                    rows=rows,
                    events=events,
                    backlog=self._backlog,
                    mark=mark,
                )
            )
            if len(payload) <= self._room or size <= 1:
                break
            size = max(1, max(len(rows), len(events)) * self._room // len(payload))
        if rows or events:
            self._batch_bytes = len(payload)
        return payload

    def acknowledge(self, ack: Ack) -> bool:
        """Forget what is stored, and return whether a backlog should follow at once."""
        held = len(self.rows) + len(self.events)
        while self.rows and self.rows[0].round < ack.rows:
            self.rows.popleft()
        while self.events and (self.events[0].number or 0) < ack.events:
            self.events.popleft()
        self._fit_batches(was_stored=len(self.rows) + len(self.events) < held)
        was_awaited, self._unanswered = self._unanswered > 0, 0
        self.complete = ack.complete and not self.rows and not self.events
        return was_awaited and self._backlog > 0 and not self.complete

    def _batch_size(self) -> int:
        return _BATCH

    def _fit_batches(self, was_stored: bool) -> None:
        if was_stored:
            self._losses = 0
            self._largest_stored = max(self._largest_stored, self._batch_bytes)
        elif self._batch_bytes and self._unanswered > 1:
            # One loss is no sign: the coordinator may just have started, or the broker restarted.
            self._losses += 1
            if self._losses > 1:
                self._room = max(self._batch_bytes // 2, self._largest_stored)
        self._batch_bytes = 0


class SpareRoundOutbox(Outbox):
    """For a link that makes a second exchange in case the network needs one.

    When a link of bas-clique falls back to edge regions, its neighbours learn so in round 1. Only
    someone with the whole graph knows whether any does. If none does, round 1 repeats round 0, and
    the coordinator expects a trace without it. So the trace waits for the coordinator's answer.
    """

    _is_wanted: bool | None = None

    def add(self, record: Record) -> None:
        super().add(record)
        self._trim()

    def report(self, status: Status, mark: Mark | None = None) -> bytes:
        if self._is_wanted is None and status.phase == "done":
            status = status.model_copy(update={"phase": "running"})
        elif self._is_wanted is False:
            status = status.model_copy(update={"round": 0})
        return super().report(status, mark)

    def acknowledge(self, ack: Ack) -> bool:
        if self._is_wanted is None:
            self._is_wanted = ack.last_round > 0
            self._trim()
        return super().acknowledge(ack)

    def _batch_size(self) -> int:
        return 0 if self._is_wanted is None else _BATCH

    def _trim(self) -> None:
        if self._is_wanted is False:
            self.rows = deque(row for row in self.rows if row.round == 0)
            self.events = deque(event for event in self.events if event.round == 0)


class Turns:
    """Lets the links of a crowded process report a few at a time, as the coordinator answers.

    Thousands finish at once. All their reports together would be more than a broker keeps for a
    coordinator that is busy, and the next periodic ones may be minutes away.
    """

    def __init__(self) -> None:
        self.wake_at = inf
        self._waiting: OrderedDict[str, None] = OrderedDict()
        self._awaited: set[str] = set()

    def take(self, links: Iterable[str], now: float) -> list[str]:
        """Put these links in the queue, and return those whose turn it is."""
        self._waiting.update(dict.fromkeys(links))
        if now >= self.wake_at:
            self._waiting.update(dict.fromkeys(self._awaited))
            self._awaited, self.wake_at = set(), inf
        count = min(len(self._waiting), AT_ONCE - len(self._awaited))
        due = [self._waiting.popitem(last=False)[0] for _ in range(count)]
        self._awaited.update(due)
        if due or not self._awaited:
            self.wake_at = now + _ANSWER_S if self._awaited else inf
        return due

    def answered(self, link: str) -> None:
        self._awaited.discard(link)
