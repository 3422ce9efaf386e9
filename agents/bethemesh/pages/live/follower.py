"""Follows a run folder as it grows, in memory that does not grow with it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import TypeVar

import numpy as np

from bethemesh.analysis.arrays import Flags, Floats, Indices
from bethemesh.pages.airtime import Airtime
from bethemesh.pages.envelope import Envelope, HeldEnvelope
from bethemesh.pages.score import Score, sampled_rounds
from bethemesh.pages.timeline import Timeline
from bethemesh.protocol.messages import Event
from bethemesh.protocol.settings import CHANGES
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.rows import parse_row

_CHUNK_BYTES = 1 << 18
_SCORE_BUDGET_S = 0.05

T = TypeVar("T")


class _Tail:
    """Reads each whole line of a growing file once."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._offset = 0

    def read(self, parse: Callable[[str], T]) -> list[T] | None:
        """Return the next chunk's lines that parse, or None at the end.

        The header does not, and damage is for the report and the audit to name.
        """
        try:
            with self._path.open("rb") as file:
                file.seek(self._offset)
                lines = [line for line in file.readlines(_CHUNK_BYTES) if line.endswith(b"\n")]
        except FileNotFoundError:
            return None
        self._offset += sum(map(len, lines))
        parsed = []
        for line in lines:
            with suppress(ValueError):
                parsed.append(parse(line.decode()))
        return parsed if lines else None


class Follower:
    """All rounds so far, thinned. Rows of different links may come in any order."""

    _envelope = Envelope

    def __init__(self, folder: RunFolder) -> None:
        count = len(folder.topology)
        buckets = 256 if count <= 2000 else 64
        self.y, self.r = self._envelope(count, buckets), self._envelope(count, buckets)
        self.newest = np.full((2, count), np.nan)
        """Each link's newest y and r."""
        self.reached = np.full(count, -1)
        """The round of those."""
        self.score = Score(folder)
        self.airtime = Airtime(count, folder.last_round) if folder.settings.measures else None
        self.timeline = Timeline(folder.scenario, keeps_latest=folder.settings.serve)
        self.killed: dict[str, int] = {}
        """The round in which each link that is still down was lost."""
        self.is_behind = False
        self._timed = self.timeline.timed_links
        self._vanished: set[str] = set()
        self._index = folder.topology.index
        # y and r of the first two rounds of each bucket, which is what `sampled_rounds` asks for.
        self._samples = np.full((buckets, 2, 2, count), np.nan)
        self._trace = _Tail(folder.trace_path)
        self._logs = _Tail(folder.events_path), _Tail(folder.faults_path)

    def read_on(self, limit_s: float) -> None:
        """Take what the files have gained, giving up on the rest of the trace after `limit_s`."""
        for log in self._logs:
            while (events := log.read(Event.model_validate_json)) is not None:
                self._take_events(events)
        deadline, self.is_behind = monotonic() + limit_s, False
        while not self.is_behind and (rows := self._trace.read(self._parse)) is not None:
            if rows:
                self._take_rows(np.array(rows, dtype=float))
            self.is_behind = monotonic() > deadline

    def note_vanished(self, links: Mapping[str, int]) -> None:
        """Take the links that the broker has lost, each with the round that it had reached.

        A launcher logs what it kills. In a deployment, this is the only sign of a death.
        """
        for link in self._vanished - links.keys():
            self.killed.pop(link, None)
        self._vanished &= links.keys()
        for link in links.keys() - self.killed.keys():
            self._vanished.add(link)
            self._take_events([Event(link=link, round=links[link], time_s=0.0, kind="vanished")])

    def rescore(self, expected: Flags, budget_s: float = _SCORE_BUDGET_S) -> None:
        """Score the rounds that all the `expected` links have stored."""
        width = self.y.width
        # A killed link was still on the air in the rounds that it had no time to report.
        gaps = {(self.reached.item(self._index[link]), end) for link, end in self.killed.items()}
        rounds = [
            round
            for round in sampled_rounds(self._last_whole(expected) + 1, width)
            if not any(last < round < end for last, end in gaps)
        ]
        self.score.measure(
            rounds, lambda round: tuple(self._samples[divmod(round, width)]), budget_s
        )

    def in_step(self, expected: Flags) -> tuple[Indices, Floats]:
        """Return, like `reached` and `newest`, a late round that all `expected` links have stored.

        Links report at different moments. While they swing, a mix of their newest rounds would
        give service rates that no round ever had.
        """
        if not expected.any() or (whole := self._last_whole(expected)) < 0:
            return self.reached, self.newest
        bucket, offset = divmod(whole, self.y.width)
        offset = min(offset, 1)
        return self.reached.clip(max=bucket * self.y.width + offset), self._samples[bucket, offset]

    def _last_whole(self, expected: Flags) -> int:
        return int(self.reached[expected].min(initial=self.reached.max()))

    def _parse(self, line: str) -> tuple[int, int, float | None, float | None, float | None]:
        link, row = parse_row(line)
        if link not in self._index:
            raise ValueError(link)
        if link in self._timed:
            self.timeline.take_times(link, [(row.round, row.time_s)])
        return row.round, self._index[link], row.y, row.r, row.airtime

    def _take_events(self, events: list[Event]) -> None:
        self.timeline.take(events)
        self.score.take(events)
        for event in events:
            if (
                event.link
                and event.link in self._index
                and event.kind in ("kill", "died", "vanished")
            ):
                self.killed[event.link] = event.round
            elif event.link and event.kind == "healed":
                self.killed.pop(event.link, None)

    def _take_rows(self, table: Floats) -> None:
        (rounds, places), values = table[:, :2].T.astype(np.intp), table[:, 2:4]
        if self.airtime:
            self.airtime.add(rounds, places, table[:, 4], values[:, 0])
        width = self.y.width
        self.y.add(rounds, places, values[:, 0])
        self.r.add(rounds, places, values[:, 1])
        while width < self.y.width:
            self._halve_samples(width)
            width *= 2
        buckets, offsets = np.divmod(rounds, width)
        kept = offsets < 2
        self._samples[buckets[kept], offsets[kept], :, places[kept]] = values[kept]
        np.maximum.at(self.reached, places, rounds)
        is_newest = rounds == self.reached[places]
        self.newest[:, places[is_newest]] = values[is_newest].T

    def _halve_samples(self, width: int) -> None:
        kept = self._samples[::2].copy()
        if width == 1:
            kept[:, 1] = self._samples[1::2, 0]
        self._samples[:] = np.nan
        self._samples[: len(kept)] = kept


class ServedFollower(Follower):
    """Scores only the rounds since the last change, as those before it were another network's."""

    _envelope = HeldEnvelope
    y: HeldEnvelope
    r: HeldEnvelope
    _changed_in = 0

    def rescore(self, expected: Flags, budget_s: float = _SCORE_BUDGET_S) -> None:
        y, r, width = self.y.ends, self.r.ends, self.y.width
        buckets = [len(y) - 1, *sampled_rounds(len(y) - 1, 1)] if len(y) else []
        ends = (min((bucket + 1) * width, self.y.rounds) - 1 for bucket in buckets)
        rounds = [round for round in ends if round >= self._changed_in]
        self.score.measure(rounds, lambda at: (y[at // width], r[at // width]), budget_s)

    def _take_events(self, events: list[Event]) -> None:
        super()._take_events(events)
        changes = (event.round for event in events if event.kind in (*CHANGES, "neighbors"))
        self._changed_in = max([self._changed_in, *changes])

    def _take_rows(self, table: Floats) -> None:
        super()._take_rows(table)
        # A link that reports late replaces the values that it seemed to hold.
        self.score.forget_from(int(table[:, 0].min()))
