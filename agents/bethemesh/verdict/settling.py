"""When a run settled, and how long it took to settle again after each change."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

from bethemesh.algorithms.registry import BASELINES
from bethemesh.analysis.settling import Stretch
from bethemesh.protocol.messages import Event, Row
from bethemesh.protocol.settings import CHANGES
from bethemesh.runfolder.folder import RunFolder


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
    """Read the trace twice, holding only a row for each link and stretch."""
    change_rounds = [event.round for event in events if event.kind in CHANGES]
    one_shot = is_one_shot(folder)
    starts = sorted({0, *change_rounds})
    ends: list[dict[str, Row]] = [{} for _ in starts]
    reached_at: dict[int, float] = {}
    took_s: dict[int, float] = {}
    previous_s: dict[str, float] = {}
    is_timed = bool(change_rounds or folder.scenario.events)
    overloaded = 0
    for link, row in folder.rows():
        ends[bisect_right(starts, row.round) - 1][link] = row
        overloaded += row.overloaded
        if is_timed:
            reached_at[row.round] = max(row.time_s, reached_at.get(row.round, 0.0))
            spent_s, previous_s[link] = row.time_s - previous_s.get(link, 0.0), row.time_s
            took_s[row.round] = max(spent_s, took_s.get(row.round, 0.0))

    last_rows = {link: row for stretch in ends for link, row in stretch.items()}
    last = max((row.round for row in last_rows.values()), default=0)
    lasts = [*(start - 1 for start in starts[1:]), last]
    fixed_y = folder.manifest.goal == "rates"
    stretches = [Stretch(*each, one_shot, fixed_y) for each in zip(starts, lasts, strict=True)]
    for link, row in folder.rows():
        place = bisect_right(starts, row.round) - 1
        # The file may have grown since the first reading.
        end = ends[place].get(link)
        if not (end is None or row.y is None or end.y is None or row.r is None or end.r is None):
            stretches[place].see(row.round, abs(row.y - end.y), abs(row.r - end.r), row.overloaded)

    settled = [
        None if one_shot and any(row.overloaded for row in rows.values()) else stretch.settled
        for stretch, rows in zip(stretches, ends, strict=True)
    ]
    swing = stretches[-1].swing
    return Settling(last_rows, settled[-1], swing, overloaded, starts, settled, reached_at, took_s)
