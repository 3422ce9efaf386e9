"""A run folder arranged for checking: who did and heard what, in which round."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isnan, nan
from typing import Any, Literal

from bethemesh.errors import InputError, quote
from bethemesh.protocol.messages import Event
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.trace import load_trace

Verdict = Literal["valid", "invalid", "unknown"]
Judgement = tuple[Verdict, str]

# Hosts may differ in the last bit of a logarithm.
TOLERANCE = 1e-9

_DETAILS: dict[str, Any] = {"heard": list, "neighbors": list, "dropped": str, "backlog": bool}


@dataclass
class Timeline:
    """A value that changes at known rounds."""

    rounds: list[int]
    values: list[Any]

    def at(self, round: int) -> Any:
        return self.values[bisect_right(self.rounds, round) - 1]


def has_detail(event: Event) -> bool:
    if event.kind in ("set-rate", "set-weight"):
        return isinstance(event.detail, float) and event.detail > 0
    return isinstance(event.detail, _DETAILS.get(event.kind, object))


class Evidence:
    def __init__(self, folder: RunFolder) -> None:
        self.folder = folder
        self.settings = folder.settings
        self.topology = folder.topology
        self._read_trace()
        self.events = folder.events()
        self._by_link: dict[tuple[str | None, str], list[Event]] = defaultdict(list)
        self._numbers: dict[str | None, list[int]] = defaultdict(list)
        for event in self.events:
            if not self._makes_sense(event):
                raise InputError(
                    f"{folder.events_path} is damaged: the {quote(event.kind)} event of round "
                    f"{event.round} makes no sense."
                )
            self._by_link[event.link, event.kind].append(event)
            if event.number is not None:
                self._numbers[event.link].append(event.number)

    def _read_trace(self) -> None:
        self.trace = load_trace(self.folder)
        self.lags = self.trace.lags
        self.links: Sequence[str] = self.topology.ids

    def _makes_sense(self, event: Event) -> bool:
        is_known = event.link is None or event.link in self.topology.index
        return is_known and has_detail(event)

    def rounds_of(self, link: str, kind: str) -> list[int]:
        return [event.round for event in self._by_link[link, kind]]

    def timeline(self, link: str, kind: str, initial: Any) -> Timeline:
        events = self._by_link[link, kind]
        return Timeline([-1, *(e.round for e in events)], [initial, *(e.detail for e in events)])

    def rate(self, link: str) -> Timeline:
        own = self.topology.links[self.topology.index[link]].rate
        is_target = own is not None and self.folder.manifest.goal == "rates"
        return self.timeline(
            link, "set-rate", own + self.settings.margin if own and is_target else None
        )

    def weight(self, link: str) -> Timeline:
        return self.timeline(
            link, "set-weight", self.topology.links[self.topology.index[link]].weight
        )

    def said(self, link: str, round: int) -> float | None:
        """Return a link's y in a round: None if the trace lacks that round, NaN if it had no y."""
        trace, place = self.trace, self.topology.index[link]
        if round >= len(trace.y) or (round >= 0 and not trace.copies[round, place]):
            return None
        return trace.y.item(round, place) if round >= 0 else nan

    def last_values(self, link: str) -> tuple[int, float | None, float | None] | None:
        """Return the round, y and r of a link's last row."""
        trace, place = self.trace, self.topology.index[link]
        if not len(present := trace.copies[:, place].nonzero()[0]):
            return None
        round = int(present[-1])
        return round, trace.y.item(round, place), trace.r.item(round, place)

    def measured(self, link: str, round: int) -> tuple[float | None, bool]:
        """Return the airtime that a link's update saw, and whether the link was idle."""
        airtime = self.trace.airtime.item(round, self.topology.index[link])
        if isnan(airtime):
            return None, False
        return airtime, not self._backlogs[link].at(round)

    @cached_property
    def _backlogs(self) -> dict[str, Timeline]:
        return {link: self.timeline(link, "backlog", True) for link in self.links}

    def misnumbered(self, link: str) -> Judgement | None:
        if self._numbers[link] == list(range(len(self._numbers[link]))):
            return None
        return "invalid", f"The events of link {quote(link)} are not numbered 0, 1, 2, …"


def stranger(link: str, heard: Sequence[object], neighbors: Sequence[str]) -> Judgement | None:
    if not (others := [quote(str(other)) for other in heard if other not in neighbors]):
        return None
    return "invalid", f"Link {quote(link)} heard {others[0]}, which is not its neighbour."


def mismatch(link: str, round: int, name: str, found: float | None, expected: float) -> Judgement:
    return (
        "invalid",
        f"Link {quote(link)} has {name} = {found!r} in round {round}, not {expected!r}.",
    )
