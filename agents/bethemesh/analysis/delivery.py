"""What links get in seconds and not in the long run, found by playing intensities on the air."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np

from bethemesh.analysis.air import Air
from bethemesh.analysis.arrays import Flags, Floats
from bethemesh.analysis.exact import ExactModel, TooWideError
from bethemesh.topology.model import Topology

FRAMES = 10_000
LONG_WAIT = 1_000
"""A link starves if it waits more frames than this, or gets under `LEAST_SHARE` of its rate."""
LEAST_SHARE = 0.1
RADIO_CAP = 4.0
"""The highest intensity at which links still take turns quickly on the meshes that we know."""

_MAX_EVENTS = 20_000_000


@dataclass(frozen=True)
class Delivery:
    frames: int
    shares: Floats
    """Each link's share of the time."""
    waits: Floats
    """Each link's longest silence, in frames."""

    def starved(self, intended: Floats) -> Flags:
        return (self.waits > LONG_WAIT) | (self.shares < LEAST_SHARE * intended)


def affordable_frames(rates: Floats) -> int:
    """Return how long links with these rates can be played in a few seconds.

    That is 0 if it would be too short to show a long wait.
    """
    frames = min(FRAMES, int(_MAX_EVENTS / max(2 * float(rates.sum()), 1)) // 100 * 100)
    return frames if frames >= 2 * LONG_WAIT else 0


def play(topology: Topology, intensities: Floats, *, seed: int, frames: int = FRAMES) -> Delivery:
    """Hold the intensities for `frames`, from a silent channel."""
    air = Air(topology, seed=seed)
    air.set_intensities(intensities)
    return Delivery(frames, air.advance(frames) / frames, air.longest_waits)


def best_equal_intensity(
    topology: Topology, score: Callable[[Floats], float], cap: float
) -> float | None:
    """Return the one r for all links, up to `cap`, whose long-run rates score highest.

    The search climbs in ever smaller steps. None means that the graph is too wide for it.
    """
    with suppress(TooWideError):
        model = ExactModel(topology)

        @cache
        def worth(r: float) -> float:
            return score(model.service_rates(np.full(len(topology), r)))

        r = min(0.0, cap)
        for step in (4, 2, 1, 0.5, 0.25, 0.125):
            r = max(r, r - step, min(r + step, cap), key=worth)
        return r
    return None
