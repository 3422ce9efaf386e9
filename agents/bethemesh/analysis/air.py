"""CSMA as a radio does it: a high intensity shortens the back-off, and never lengthens a hold.

Time is counted in frames. A transmission lasts an exponential time with a mean of one frame, and a
link that hears no neighbour starts one at the rate e^r. The long-run rates are those of the
paper's process in `csma`, but who waits how long is not.
"""

from itertools import chain

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bethemesh.analysis.arrays import Flags, Floats, per_link
from bethemesh.analysis.compiled import precompiled
from bethemesh.topology.model import Topology

_EVENTS_PER_DRAW = 16_384
# The sum of a million such rates still fits a double.
_HIGHEST_INTENSITY = 690.0


class Air:
    """The shared channel of one conflict graph. It starts silent, with all intensities 0."""

    def __init__(self, topology: Topology, *, seed: int | np.random.Generator) -> None:
        adjacency, count = topology.adjacency, len(topology)
        self.now = 0.0
        self.on_air: Flags = np.zeros(count, dtype=bool)
        """The schedule at this moment."""
        self._random = np.random.default_rng(seed)
        self._offsets = np.cumsum([0, *map(len, adjacency)], dtype=np.uint32)
        self._neighbors = np.fromiter(chain.from_iterable(adjacency), dtype=np.uint32)
        self._attempts = np.ones(count)
        self._heard = np.zeros(count, dtype=np.int32)
        self._switched_at, self._waits = np.zeros(count), np.zeros(count)
        self._gaps, self._draws = np.empty(_EVENTS_PER_DRAW), np.empty(_EVENTS_PER_DRAW)
        self._used = _EVENTS_PER_DRAW

    @property
    def longest_waits(self) -> Floats:
        """Each link's longest silence so far, in frames, counting one that has not ended."""
        return np.maximum(self._waits, np.where(self.on_air, 0.0, self.now - self._switched_at))

    def set_intensities(self, intensities: ArrayLike) -> None:
        """NaN takes a link off the air, once its present transmission has ended."""
        r = np.asarray(intensities, dtype=float)
        r = per_link(np.where(np.isnan(r), -1e4, r), len(self.on_air), "intensities")
        self._attempts = np.exp(np.minimum(r, _HIGHEST_INTENSITY))

    def advance(self, frames: float) -> Floats:
        """Let `frames` pass, and return the time that each link was on air."""
        start, end = self.now, self.now + frames
        airtime: Floats = np.where(self.on_air, -start, 0.0)
        tree = _sum_tree(np.where(self.on_air, 1.0, self._attempts * (self._heard == 0)))
        clock = np.array([start], dtype=float)
        while self.now < end:
            if self._used == _EVENTS_PER_DRAW:
                self._random.standard_exponential(out=self._gaps)
                self._random.random(out=self._draws)
                self._used = 0
            self._used = _switch(
                self._gaps,
                self._draws,
                self._used,
                self._offsets,
                self._neighbors,
                self._attempts,
                tree,
                len(tree) // 2,
                self.on_air.view(np.uint8),
                self._heard,
                airtime,
                self._switched_at,
                self._waits,
                clock,
                float(end),
            )
            self.now = clock.item()
        total: Floats = (airtime + end * self.on_air).clip(0, frames)
        return total


def _sum_tree(rates: Floats) -> Floats:
    """Return a binary tree whose second half is `rates`. Node k sums nodes 2k and 2k + 1."""
    width = 1 << (len(rates) - 1).bit_length()
    tree = np.zeros(2 * width)
    tree[width : width + len(rates)] = rates
    while width := width // 2:
        tree[width : 2 * width] = tree[2 * width : 4 * width].reshape(-1, 2).sum(axis=1)
    return tree


@precompiled
def _switch(
    gaps: Floats,
    draws: Floats,
    used: int,
    offsets: NDArray[np.uint32],
    neighbors: NDArray[np.uint32],
    attempts: Floats,
    tree: Floats,
    leaves: int,
    on_air: NDArray[np.uint8],
    heard: NDArray[np.int32],
    airtime: Floats,
    switched_at: Floats,
    waits: Floats,
    clock: Floats,
    end: float,
) -> int:
    """Start or end one transmission a draw, until the clock reads `end`. Return the draws used.

    The tree holds the rate at which each link switches next, so an event costs a walk to its root
    for the link and for each neighbour that it blocks or frees. Sums are made anew from their
    parts, because subtracting e^40 would leave nothing of a rate of 1.
    """
    now = clock[0]
    for event in range(used, _EVENTS_PER_DRAW):
        if gaps[event] >= (end - now) * tree[1]:
            clock[0] = end
            return event + 1
        now += gaps[event] / tree[1]
        node, mass = 1, draws[event] * tree[1]
        while node < leaves:
            node *= 2
            # Rounding must not lead into a branch in which nothing can happen.
            right = (mass >= tree[node]) & (tree[node + 1] > 0)
            mass -= right * tree[node]
            node += right
        link = node - leaves
        starts = not on_air[link]
        on_air[link] = starts
        change = 2 * int(starts) - 1
        airtime[link] -= change * now
        waits[link] = max(waits[link], starts * (now - switched_at[link]))
        switched_at[link] = now

        last = int(offsets[link + 1])
        for k in range(int(offsets[link]), last + 1):
            if k == last:
                other, rate = link, 1.0 if starts else attempts[link]
            else:
                other = int(neighbors[k])
                heard[other] += change
                if heard[other] != starts:
                    continue
                rate = 0.0 if starts else attempts[other]
            node = leaves + other
            tree[node] = rate
            while node > 1:
                rate += tree[node ^ 1]
                node //= 2
                tree[node] = rate
    clock[0] = now
    return _EVENTS_PER_DRAW
