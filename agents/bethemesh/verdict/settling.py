"""When a run settled, and how long it took to settle again after each change."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bethemesh.algorithms.registry import BASELINES
from bethemesh.analysis.arrays import Indices
from bethemesh.analysis.settling import Stretch
from bethemesh.protocol.messages import Event, Row
from bethemesh.protocol.settings import CHANGES
from bethemesh.runfolder.chunk import Chunk
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.trace import row_chunks

_KEPT_BYTES = 1 << 27
"""A trace up to this size is parsed once and kept. A larger one is read twice, in flat memory."""


@dataclass(frozen=True)
class Settling:
    last_rows: dict[str, Row]
    settled_round: int | None
    """The first round from which every y stays near its last value. None if that proves little."""
    swing: float
    """The furthest that a y strays from its last value during the run's last tenth."""
    overloaded: int
    starts: Sequence[int]
    """The rounds at which a change begins a new stretch of the run."""
    stretch_settled: Sequence[int | None]
    reached_at: dict[int, float]
    took_s: dict[int, float]
    """The longest that any link spent in each round."""

    def settled_in(self, round: int) -> int | None:
        """Return the round from which the stretch that holds this round had settled."""
        return self.stretch_settled[bisect_right(self.starts, round) - 1]

    def was_still(self, round: int) -> bool:
        """Return whether the run had settled when a change came at this round."""
        return round > 0 and round in self.starts and self.settled_in(round - 1) is not None

    def seconds_between(self, first: int, last: int) -> float:
        """Return the time from the end of one round to the end of a later one."""
        began = self.reached_at.get(first, 0.0)
        return max(0.0, self.reached_at.get(last, began) - began)


def is_one_shot(folder: RunFolder) -> bool:
    """Return whether r follows from the targets at once, with no steps towards it."""
    return folder.manifest.goal == "rates" and folder.settings.algorithm not in BASELINES


def measure_settling(folder: RunFolder, events: Sequence[Event]) -> Settling:
    """Go through the trace twice: for the values at each stretch's end, and for the way there."""
    change_rounds = [event.round for event in events if event.kind in CHANGES]
    one_shot, ids = is_one_shot(folder), folder.topology.ids
    starts = sorted({0, *change_rounds})
    is_small = folder.trace_path.exists() and folder.trace_path.stat().st_size <= _KEPT_BYTES
    chunks = list(row_chunks(folder)) if is_small else None

    def keys_of(rows: Chunk) -> Indices:
        """Return a number for each row's stretch and link."""
        stretch = np.searchsorted(starts, rows.round, side="right") - 1
        return np.asarray(stretch * len(ids) + rows.link)

    ends: dict[int, Row] = {}
    clock = _Clock(len(ids)) if change_rounds or folder.scenario.events else None
    overloaded = 0
    for rows in chunks or row_chunks(folder):
        keys, places = np.unique(keys_of(rows)[::-1], return_index=True)
        ends.update(zip(keys.tolist(), rows.rows_at(-1 - places), strict=True))
        overloaded += int(np.count_nonzero(rows.overloaded))
        if clock:
            clock.take(rows)

    ends = dict(sorted(ends.items()))
    last_rows = {ids[key % len(ids)]: row for key, row in ends.items()}
    last = max((row.round for row in last_rows.values()), default=0)
    lasts = [*(start - 1 for start in starts[1:]), last]
    fixed_y = folder.manifest.goal == "rates"
    stretches = [Stretch(*each, one_shot, fixed_y) for each in zip(starts, lasts, strict=True)]
    known = np.array([*ends, len(starts) * len(ids)])
    end_y, end_r = np.array([*(row[2:4] for row in ends.values()), (None, None)], dtype=float).T
    for rows in chunks or row_chunks(folder):
        places = np.searchsorted(known, keys := keys_of(rows))
        y, r = np.abs(rows.y - end_y[places]), np.abs(rows.r - end_r[places])
        # The file may have grown since the first reading.
        counts, stretch_of = (known[places] == keys) & ~np.isnan(y + r), keys // len(ids)
        for place in np.flatnonzero(np.bincount(stretch_of)):
            own = counts & (stretch_of == place)
            stretches[place].see(rows.round[own], y[own], r[own], rows.overloaded[own])

    stuck = {key // len(ids) for key, row in ends.items() if one_shot and row.overloaded}
    settled = [None if place in stuck else each.settled for place, each in enumerate(stretches)]
    times = (clock.reached_at, clock.took_s) if clock else ({}, {})
    return Settling(
        last_rows, settled[-1], stretches[-1].swing, overloaded, starts, settled, *times
    )


class _Clock:
    """When each round was over for all links, and the longest that one of them spent in it."""

    def __init__(self, links: int) -> None:
        self.reached_at: dict[int, float] = {}
        self.took_s: dict[int, float] = {}
        self._previous_s = np.zeros(links)

    def take(self, rows: Chunk) -> None:
        order = np.argsort(rows.link, kind="stable")
        links, rounds, times = rows.link[order], rows.round[order], rows.time_s[order]
        is_first = np.diff(links, prepend=-1) != 0
        spent = times - np.where(is_first, self._previous_s[links], np.roll(times, 1))
        self._previous_s[links] = times
        distinct, places = np.unique(rounds, return_inverse=True)
        for table, values in (self.reached_at, times), (self.took_s, spent):
            most = np.zeros(len(distinct))
            np.maximum.at(most, places, values)
            for round, value in zip(distinct.tolist(), most.tolist(), strict=True):
                table[round] = max(value, table.get(round, 0.0))
