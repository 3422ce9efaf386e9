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


class HeldEnvelope(Envelope):
    """For a served network, in which a link keeps its last value through the rounds it skips."""

    def __init__(self, links: int, buckets: int) -> None:
        super().__init__(links, buckets)
        self._last = np.full((buckets, links), np.nan)
        """The last value in each bucket: NaN if it has no row, and infinite if that has none."""

    @property
    def ends(self) -> Floats:
        """Each link's value at the end of each bucket."""
        last = self._last[: -(-self.rounds // self.width)]
        sources = np.where(np.isnan(last), 0, np.arange(len(last))[:, None])
        held = np.take_along_axis(last, np.maximum.accumulate(sources), axis=0)
        return np.where(np.isinf(held), np.nan, held)

    @property
    def low(self) -> Floats:
        return self._with_held(self._low, np.fmin)

    @property
    def high(self) -> Floats:
        return self._with_held(self._high, np.fmax)

    def add(self, rounds: Indices, places: Indices, values: Floats) -> None:
        """Take values in each link's order of rounds."""
        super().add(rounds, places, values)
        # After round 0, a newcomer skips to the round of its neighbours without having been there.
        is_absent = np.isnan(values) | (rounds == 0)
        self._last[rounds // self.width, places] = np.where(is_absent, np.inf, values)

    def _with_held(self, table: Floats, keep: np.ufunc) -> Floats:
        ends = self.ends
        return np.asarray(keep(table[: len(ends)], ends))

    def _reach(self, rounds: int) -> None:
        width = self.width
        super()._reach(rounds)
        while width < self.width:
            merged = np.where(np.isnan(self._last[1::2]), self._last[::2], self._last[1::2])
            self._last = np.concatenate([merged, np.full_like(merged, np.nan)])
            width *= 2
