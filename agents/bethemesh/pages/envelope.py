"""Thins a trace to a fixed size without hiding oscillation."""

import numpy as np

from bethemesh.analysis.arrays import Floats, Indices


class Envelope:
    """Each link's least and greatest value in each bucket of rounds.

    Every nth round would turn a swing of period 2 into a flat line; extremes keep its full height.
    Buckets double in width as rounds are added, so the size never changes.
    """

    def __init__(self, links: int, buckets: int) -> None:
        self.width = 1
        """Rounds in a bucket: a power of two."""
        self.rounds = 0
        self._low = np.full((buckets, links), np.nan)
        self._high = np.full((buckets, links), np.nan)

    @classmethod
    def of(cls, values: Floats, buckets: int) -> "Envelope":
        """Thin an array of shape (rounds, links), in which NaN marks what is absent."""
        envelope = cls(values.shape[1], buckets)
        envelope._reach(len(values))
        if len(values):
            starts = np.arange(0, len(values), envelope.width)
            envelope.low[:] = np.fmin.reduceat(values, starts)
            envelope.high[:] = np.fmax.reduceat(values, starts)
        return envelope

    @property
    def low(self) -> Floats:
        return self._low[: -(-self.rounds // self.width)]

    @property
    def high(self) -> Floats:
        return self._high[: len(self.low)]

    @property
    def centers(self) -> Floats:
        """The round at the middle of each bucket."""
        starts = np.arange(0, self.rounds, self.width)
        return (starts + np.minimum(starts + self.width, self.rounds) - 1) / 2

    def add(self, rounds: Indices, places: Indices, values: Floats) -> None:
        """Take values in any order."""
        self._reach(int(rounds.max(initial=-1)) + 1)
        with np.errstate(invalid="ignore"):
            np.fmin.at(self._low, (rounds // self.width, places), values)
            np.fmax.at(self._high, (rounds // self.width, places), values)

    def band(self) -> tuple[Floats, Floats]:
        """Return the least and the greatest value of any link, in each bucket."""
        return np.fmin.reduce(self.low, axis=1), np.fmax.reduce(self.high, axis=1)

    def telling_links(self, limit: int) -> list[int]:
        """Return at most `limit` places: those that swing most of late, and a spread of levels.

        The widest swings come first, so that they are drawn behind the others.
        """
        seen = np.flatnonzero(~np.isnan(self.low).all(axis=0))
        if not len(seen):
            return []
        late = slice(3 * len(self.low) // 4, None)
        low, high = np.fmin.reduce(self.low[late, seen]), np.fmax.reduce(self.high[late, seen])
        chosen = np.argsort(np.nan_to_num(low - high), kind="stable")
        if len(seen) > limit:
            restless = chosen[: limit // 8]
            ranks = np.linspace(0, len(seen) - 1, limit - len(restless)).round().astype(int)
            spread = np.argsort(np.nan_to_num(high), kind="stable")[ranks]
            chosen = chosen[np.isin(chosen, [*restless, *spread])]
        return list(map(int, seen[chosen]))

    def _reach(self, rounds: int) -> None:
        self.rounds = max(self.rounds, rounds)
        while self.rounds > self.width * len(self._low):
            self.width *= 2
            for table, keep in ((self._low, np.fmin), (self._high, np.fmax)):
                merged = keep.reduceat(table, np.arange(0, len(table), 2))
                table[:] = np.nan
                table[: len(merged)] = merged
