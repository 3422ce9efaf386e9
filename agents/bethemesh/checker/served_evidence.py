"""The folder of a served network arranged for checking. Its trace skips rests, and may be thin."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from math import inf, nan
from typing import Any

from pydantic import ValidationError

from bethemesh.checker.evidence import Evidence, Timeline, has_detail
from bethemesh.protocol.messages import Event, Message, Row
from bethemesh.protocol.model import Rate, Weight
from bethemesh.runfolder.history import History


class Checkpoint(Message):
    """The detail of a `checkpoint` event: what a link held on entering that round."""

    after: int
    """The round that it had last completed."""
    order: int
    step: int
    y: float | None
    r: float
    memory: list[float]
    note: Any
    rate: Rate | None
    weight: Weight
    neighbors: list[str]
    heard: list[str]
    backlog: bool


class ServedEvidence(Evidence):
    def _read_trace(self) -> None:
        self.changes = History.read(self.folder).changes
        """Those that led to the topology."""
        self.rows: dict[str, dict[int, Row]] = {link: {} for link in self.topology.ids}
        """Also of links that have been removed."""
        self.disorder: tuple[str, int] | None = None
        """The first row that repeats a round, or goes back."""
        for link, row in self.folder.rows(of_former_links=True):
            own = self.rows.setdefault(link, {})
            if own and row.round <= next(reversed(own)):
                self.disorder = self.disorder or (link, row.round)
            own[row.round] = row
        self.links = list(self.rows)
        self.lags = {
            (link, round): row.lags
            for link, own in self.rows.items()
            for round, row in own.items()
            if row.lags
        }

    def _makes_sense(self, event: Event) -> bool:
        if event.kind == "checkpoint":
            try:
                point = Checkpoint.model_validate(event.detail)
            except ValidationError:
                return False
            return point.step > 0 and (bool(point.rate) or self.folder.manifest.goal != "rates")
        if shape := {"lost": [int, int], "rewound": [str, int, int]}.get(event.kind):
            return isinstance(event.detail, list) and list(map(type, event.detail)) == shape
        return has_detail(event)

    def checkpoints(self, link: str) -> dict[int, Checkpoint]:
        events = self._by_link[link, "checkpoint"]
        return {event.round: Checkpoint.model_validate(event.detail) for event in events}

    def timeline(self, link: str, kind: str, initial: Any) -> Timeline:
        """A checkpoint says each value again, and an event of the same round comes after it."""
        field = kind.removeprefix("set-")
        events = sorted(
            [*self._by_link[link, "checkpoint"], *self._by_link[link, kind]],
            key=lambda event: event.number or 0,
        )
        values = (e.detail[field] if e.kind == "checkpoint" else e.detail for e in events)
        return Timeline([-1, *(e.round for e in events)], [initial, *values])

    def said(self, link: str, round: int) -> float | None:
        own = self.rows.get(link)
        if not own or round > next(reversed(own)) or self.is_lost(link, round):
            return None
        return (own[round].y or nan) if round in own else nan

    def last_values(self, link: str) -> tuple[int, float | None, float | None] | None:
        last = next(reversed(self.rows[link].values()), None)
        return last and (last.round, last.y, last.r)

    def measured(self, link: str, round: int) -> tuple[float | None, bool]:
        airtime = self.rows[link][round].airtime
        return airtime, airtime is not None and not self._backlogs[link].at(round)

    def is_lost(self, link: str, round: int) -> bool:
        """Return whether the folder itself says that it cannot vouch for this round."""
        return any(first <= round < end for first, end in self.losses.get(link, ()))

    @cached_property
    def history(self) -> History:
        """Read after the rows and events, so that it covers a thinning while those were read."""
        return History.read(self.folder)

    def lost_spans(self) -> Iterator[tuple[str, int, int]]:
        """Yield the link, and the first and last round, of each loss that an event records."""
        for event in self.events:
            if event.kind == "lost" and event.link:
                yield event.link, event.detail[0], event.detail[1]
            elif event.kind == "rewound":
                yield tuple(event.detail)

    @cached_property
    def losses(self) -> dict[str, list[tuple[int, float]]]:
        """Each loss lasts until the link's next checkpoint, which says again what was lost."""
        spans = defaultdict(list)
        for link, round in self.history.whole_from.items():
            spans[link].append((0, round - 1))
        for link, first, last in self.lost_spans():
            spans[link].append((first, last))
        losses = {}
        for link, own in spans.items():
            ends = [*sorted(self.rounds_of(link, "checkpoint")), inf]
            losses[link] = [(first, ends[bisect_right(ends, last)]) for first, last in own]
        return losses
