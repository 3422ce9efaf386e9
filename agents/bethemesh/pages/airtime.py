"""What links measured against what they intended, over the course of a run."""

import numpy as np

from bethemesh.analysis.arrays import Floats, Indices
from bethemesh.pages.envelope import Envelope
from bethemesh.protocol.model import ENDLESS

_POINTS = 20
_FIRST_WIDTH = 20


class Airtime:
    """Sums over stretches of rounds, because a single window is too noisy to read."""

    def __init__(self, links: int, last_round: int) -> None:
        self._grows = last_round == ENDLESS
        self.width = _FIRST_WIDTH if self._grows else -(-(last_round + 1) // _POINTS)
        """Rounds in a stretch."""
        self._sums = np.zeros((3, _POINTS, links))

    def add(self, rounds: Indices, places: Indices, airtime: Floats, y: Floats) -> None:
        """Take rows in any order. NaN marks one without a measurement."""
        while self._grows and rounds.max(initial=0) >= _POINTS * self.width:
            merged = self._sums[:, ::2] + self._sums[:, 1::2]
            self._sums = np.concatenate([merged, np.zeros_like(merged)], axis=1)
            self.width *= 2
        kept = ~np.isnan(airtime + y) & (rounds < _POINTS * self.width)
        cells = rounds[kept] // self.width, places[kept]
        for total, values in zip(self._sums, (np.ones_like(y), airtime, y), strict=True):
            np.add.at(total, cells, values[kept])

    def ratios(self) -> tuple[Floats, Envelope]:
        """Return the middle round of each stretch, and each link's delivered / intended in it."""
        windows, airtime, y = self._sums
        # The stretch that has only begun would jump about.
        begun = np.flatnonzero(windows.max(axis=1) >= self.width / 3)
        count = int(begun[-1]) + 1 if len(begun) else 0
        with np.errstate(invalid="ignore"):
            ratios = Envelope.of((airtime / y)[:count], _POINTS)
        return (np.arange(count) + 0.5) * self.width - 0.5, ratios

    def lately(self) -> tuple[Floats, Floats]:
        """Return each link's mean airtime and mean y in the later half of the rounds so far."""
        begun = np.flatnonzero(self._sums[0].any(axis=1))
        windows, airtime, y = self._sums[:, (begun[-1] + 1) // 2 if len(begun) else 0 :].sum(axis=1)
        with np.errstate(invalid="ignore"):
            return airtime / windows, y / windows
