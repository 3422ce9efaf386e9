"""What links measured of their own airtime in the second half of a run."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bethemesh.analysis.arrays import Floats
from bethemesh.analysis.delivery import Delivery
from bethemesh.protocol.messages import Event
from bethemesh.protocol.settings import WINDOW_FRAMES
from bethemesh.runfolder.folder import RunFolder


class Measured(NamedTuple):
    delivery: Delivery
    """Its waits count only whole windows without airtime."""
    intended: Floats
    """Each link's mean y over the same windows."""
    drift: float
    """The most that a link's mean y differs between the two halves of that time, as a share."""


@dataclass(slots=True)
class _Tally:
    windows: int = 0
    airtime: float = 0.0
    y: float = 0.0
    early_windows: int = 0
    early_y: float = 0.0
    dry: int = 0
    driest: int = 0


def measured(
    folder: RunFolder, links: Sequence[str], events: Sequence[Event], rounds: range
) -> Measured | None:
    """Return None unless each of these links measured something while it had packets to send."""
    first = rounds.start
    middle = (first + rounds.stop - 1) // 2
    backlogs = {(e.link, e.round): e.detail for e in events if e.kind == "backlog"}
    has_backlog: dict[str, bool] = defaultdict(lambda: True)
    tallies = {link: _Tally() for link in links}
    for link, row in folder.rows():
        has_backlog[link] = backlogs.get((link, row.round), has_backlog[link])
        tally = tallies.get(link)
        if tally and row.round >= first and row.airtime is not None and row.y and has_backlog[link]:
            tally.windows += 1
            tally.airtime += row.airtime
            tally.y += row.y
            tally.dry = 0 if row.airtime else tally.dry + 1
            tally.driest = max(tally.driest, tally.dry)
            if row.round <= middle:
                tally.early_windows, tally.early_y = tally.windows, tally.y
    every = list(tallies.values())
    if not every or not all(tally.windows for tally in every):
        return None

    windows, airtime, y, driest = np.array([(t.windows, t.airtime, t.y, t.driest) for t in every]).T
    drifts = (
        abs((t.y - t.early_y) / (t.windows - t.early_windows) / (t.early_y / t.early_windows) - 1)
        for t in every
        if 0 < t.early_windows < t.windows
    )
    delivery = Delivery(
        int(windows.max()) * WINDOW_FRAMES, airtime / windows, driest * WINDOW_FRAMES
    )
    return Measured(delivery, y / windows, max(drifts, default=0.0))
