"""The service rates that given intensities achieve: exact where possible, and else sampled."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bethemesh.analysis.arrays import Flags, Floats, per_link
from bethemesh.analysis.csma import Medium
from bethemesh.analysis.exact import TooWideError, service_rates
from bethemesh.errors import links_named
from bethemesh.topology.model import Topology

CHAINS = 8
_STUDENT_T = 2.3646  # The 97.5% quantile with CHAINS − 1 degrees of freedom.
_BATCHES = 10
_WARM_UP_BATCHES = 2
_TICKS = 50_000_000
_SHORTEST, _LONGEST = 500.0, 100_000.0
# The variance ratio of well-mixed chains follows F(7, 72), and passes this once in 2 million.
_DISAGREEMENT = 8.0


@dataclass(frozen=True)
class Evaluation:
    """Each link's true service rate, and how far to trust it."""

    rates: Floats
    method: Literal["exact", "simulated", "measured"]
    half_widths: Floats | None = None
    """Half the width of each sampled rate's 95% confidence interval."""
    warnings: tuple[str, ...] = ()


def evaluate(topology: Topology, intensities: ArrayLike, *, seed: int = 0) -> Evaluation:
    """Return s(r) for any graph, in time and memory about linear in its size."""
    try:
        return Evaluation(service_rates(topology, intensities), "exact")
    except TooWideError:
        pass  # Leaving the handler first frees the half-built tables.
    sampled = sample_rates(topology, intensities, seed=seed)
    notice = (
        "The conflict graph is too wide for exact service rates, so they were sampled from the "
        f"CSMA process, to within ±{np.max(np.asarray(sampled.half_widths)):.2g} (95%)."
    )
    return replace(sampled, warnings=(notice, *sampled.warnings))


def sample_rates(
    topology: Topology, intensities: ArrayLike, *, seed: int = 0, duration: float | None = None
) -> Evaluation:
    """Estimate s(r) from independent chains, each measured for `duration` after a warm-up.

    The intervals come from the spread between chains, so they widen when mixing is slow. They
    cannot show a likely schedule that no chain has found.
    """
    n = len(topology)
    r = per_link(intensities, n, "intensities")
    if duration is None:
        duration = min(max(_TICKS / (CHAINS * n), _SHORTEST), _LONGEST)
    random = np.random.default_rng(seed)
    medium = Medium(topology, seed=random)
    medium.set_intensities(r)

    # Chains that begin alike can be stuck alike, so these begin as far apart as we can put them.
    degrees = np.array([len(row) for row in topology.adjacency])
    orders = [np.arange(0), *(np.argsort(key, kind="stable") for key in (-degrees, degrees, -r))]
    orders += [random.permutation(n) for _ in range(CHAINS - len(orders))]
    batch = duration / _BATCHES
    means, variances = np.empty((CHAINS, n)), np.empty((CHAINS, n))
    for chain, order in enumerate(orders):
        medium.restart(order.tolist())
        medium.advance(_WARM_UP_BATCHES * batch)
        shares = np.array([medium.advance(batch) / batch for _ in range(_BATCHES)])
        means[chain], variances[chain] = shares.mean(axis=0), shares.var(axis=0, ddof=1)

    rates, between = means.mean(axis=0).clip(0, 1), means.var(axis=0, ddof=1)
    # By the rule of three, a link never seen to switch may still do so 3 times in as long again.
    half_widths = np.maximum(_STUDENT_T * np.sqrt(between / CHAINS), 3 / (CHAINS * duration))
    disagree = _BATCHES * between > _DISAGREEMENT * variances.mean(axis=0) + 1e-12
    warnings = _doubts(topology, disagree, unseen=rates == 0, duration=duration)
    return Evaluation(rates, "simulated", half_widths, warnings)


def _doubts(topology: Topology, disagree: Flags, unseen: Flags, duration: float) -> tuple[str, ...]:
    def named(flags: Flags) -> str:
        return links_named((topology.ids[k] for k in np.flatnonzero(flags)), limit=3)

    doubts = []
    if disagree.any():
        doubts.append(
            f"{CHAINS} independent chains disagree on {named(disagree)}: the medium does not mix "
            f"within {duration:,.0f} units of time, so the sampled rates may be far from the "
            "long-run ones."
        )
    if unseen.any():
        doubts.append(
            f"No chain saw {named(unseen)} transmit. A rate of 0 means too small to measure."
        )
    return tuple(doubts)


def utility(rates: ArrayLike, weights: ArrayLike, alpha: float) -> float:
    """Return Σ w_i U(s_i) for the α-fair U. With α ≥ 1, a rate of 0 makes it −∞."""
    s, w = np.asarray(rates, dtype=float), np.asarray(weights, dtype=float)
    with np.errstate(divide="ignore", over="ignore"):
        return float(np.sum(w * (np.log(s) if alpha == 1 else s ** (1 - alpha) / (1 - alpha))))
