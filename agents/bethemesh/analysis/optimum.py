"""Yardsticks for a utility: the true optimum, the regularised optimum and the paper's bound."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bethemesh.analysis.arrays import Flags, Floats, per_link
from bethemesh.analysis.exact import ExactModel, TooWideError
from bethemesh.analysis.fair_mean import FairMean, best_mix
from bethemesh.analysis.schedules import ScheduleSearch, connected_parts
from bethemesh.analysis.service import utility
from bethemesh.topology.model import Topology

SETTLED = 1e-3
"""The relative gap in mean rate below which an optimum counts as known."""
_TOLERANCE = 1e-7
_HOPELESS = 0.1
_MAX_LINKS = 1500
_LINKS_PER_SECOND = 400
_CONFLICTS_PER_SECOND = 40_000
_WIDE_CONFLICTS_PER_SECOND = 2000


@dataclass(frozen=True)
class Optimum:
    """The best rates found in the capacity region. The optimum is within [utility, upper_bound]."""

    rates: Floats
    utility: float
    upper_bound: float
    gap: float
    """No feasible rates have a mean above (1 + gap) times that of `rates`."""

    @property
    def settled(self) -> bool:
        return self.gap <= SETTLED


@dataclass(frozen=True)
class RegularisedOptimum:
    """The point that JW, EJW and SSCA tend to. `utility` leaves the entropy out."""

    intensities: Floats
    rates: Floats
    utility: float


def link_weights(topology: Topology) -> Floats:
    return np.array([link.weight for link in topology.links], dtype=float)


def mean_rate(rates: ArrayLike, weights: ArrayLike, alpha: float) -> float:
    """Return the rate that, given to every link, has the same utility as `rates`."""
    mean = FairMean(np.asarray(weights, dtype=float), alpha)
    return math.exp(mean.log(np.asarray(rates, dtype=float)))


def mean_rate_ratio(rates: ArrayLike, best: ArrayLike, weights: ArrayLike, alpha: float) -> float:
    """Return the α-fair mean of `rates` as a share of that of `best`; geometric at α = 1."""
    return mean_rate(rates, weights, alpha) / mean_rate(best, weights, alpha)


def true_optimum(
    topology: Topology, *, alpha: float = 1.0, time_limit_s: float = 10.0
) -> Optimum | None:
    """Maximise Σ w_i U(s_i) over all mixes of schedules, by column generation.

    When time runs out, this gives the best rates so far with their bound. It gives None if
    that bound is more than 10% away, and at once if a component is too large to get there.
    """
    deadline = time.monotonic() + time_limit_s
    parts = connected_parts(topology)
    needed_s = max(
        len(parts[-1]) / _LINKS_PER_SECOND, parts[-1].conflict_count / _CONFLICTS_PER_SECOND
    )
    if len(parts[-1]) > _MAX_LINKS or needed_s > time_limit_s:
        return None
    rates, ceiling = np.ones(len(topology)), np.ones(len(topology))
    work = sum(len(part) ** 2 for part in parts)
    for part in parts:
        now, share = time.monotonic(), len(part) ** 2 / work
        work -= len(part) ** 2
        if len(part) == 1:
            continue
        if now > deadline:
            return None
        # Small parts come first and finish early, so they may ask for more than their share.
        own_deadline = now + (deadline - now) * max(share, 0.25)
        search = ScheduleSearch(part, own_deadline)
        if not search.model and part.conflict_count > _WIDE_CONFLICTS_PER_SECOND * time_limit_s:
            return None
        found, bound = _optimise(search, FairMean(link_weights(part), alpha), own_deadline)
        places = [topology.index[link] for link in part.ids]
        rates[places], ceiling[places] = found, found * bound
    weights = link_weights(topology)
    gap = mean_rate_ratio(ceiling, rates, weights, alpha) - 1
    if gap > _HOPELESS:
        return None
    return Optimum(rates, utility(rates, weights, alpha), utility(ceiling, weights, alpha), gap)


def _optimise(search: ScheduleSearch, mean: FairMean, deadline: float) -> tuple[Floats, float]:
    """Return one component's best rates, and the most that their mean could be multiplied by."""
    if mean.alpha == 0:
        schedule, bound = search.heaviest(mean.weights, deadline)
        return schedule.astype(float), max(bound / float(mean.weights @ schedule), 1.0)

    schedules = np.array(list(_cover(search, len(mean.weights))), dtype=float)
    shares = np.full(len(schedules), 1 / len(schedules))
    best, ceiling, gap = shares @ schedules, 0.0, 1.0
    # HiGHS needs much longer to bound the prices than the tabu search does to find schedules.
    last_call = deadline if search.model else (time.monotonic() + deadline) / 2
    while True:
        shares = best_mix(schedules, shares, mean, tolerance=gap / 30, deadline=last_call)
        rates = shares @ schedules
        best = max(best, rates, key=mean.log)
        prices = mean.prices(rates)
        fresh = _explore(search, mean, schedules, shares, last_call)
        seen = max(float(prices @ schedule) for schedule in [*fresh, rates]) - 1
        late = time.monotonic() > last_call
        if search.model or late or seen < _TOLERANCE:
            schedule, bound = search.heaviest(prices, deadline)
            fresh.append(schedule)
            ceiling, seen = min(ceiling, mean.log(rates) + math.log(bound)), bound - 1
        if late or ceiling - mean.log(best) < _TOLERANCE:
            return best, math.exp(max(ceiling - mean.log(best), 0.0))
        gap = max(min(gap, seen, ceiling - mean.log(best)), _TOLERANCE)
        # A schedule stays while it gives some link a real part of its rate, however low that is.
        kept = (schedules * shares[:, np.newaxis] / rates).max(axis=1) > 0.3 * min(gap, 0.01)
        added = np.unique(fresh, axis=0)
        schedules = np.concatenate([schedules[kept], added])
        shares = np.concatenate([shares[kept], np.zeros(len(added))]) + gap / len(schedules)


def _cover(search: ScheduleSearch, count: int) -> Iterator[Flags]:
    """Yield schedules until every link is in one."""
    served = np.zeros(count)
    while not served.all():
        schedule = search.greedy(np.argsort(served, kind="stable").tolist())
        served += schedule
        yield schedule


def _explore(
    search: ScheduleSearch, mean: FairMean, schedules: Floats, shares: Floats, deadline: float
) -> list[Flags]:
    """Return the schedules met on a few Frank-Wolfe steps, which are cheaper than a new mix."""
    rates, found = shares @ schedules, []
    for used in np.argsort(-shares)[: 2 + len(rates) // 6]:
        if time.monotonic() > deadline:
            break
        prices = mean.prices(rates)
        schedule = search.good(prices, near=schedules[used] > 0)
        found.append(schedule)
        direction = schedule - rates
        curvature = max(mean.alpha, 1) * (prices / rates) @ direction**2
        rates = rates + np.clip(prices @ direction / (curvature + 1e-300), 0, 0.5) * direction
    return found


def regularised_optimum(
    topology: Topology, *, alpha: float = 1.0, beta: float = 1.0, time_limit_s: float = 10.0
) -> RegularisedOptimum | None:
    """Maximise β Σ w_i U(s_i) + H over schedule distributions, where H is their entropy.

    This minimises the convex dual, whose solution has r_i = β w_i U′(s_i(r)). It gives None on
    a graph too wide for exact rates, or if that equation does not hold to 0.1% in time.
    """
    deadline = time.monotonic() + time_limit_s
    try:
        model = ExactModel(topology)
    except TooWideError:
        return None
    weights = link_weights(topology)
    floor = beta * weights
    r = floor if alpha == 0 else _solve_dual(model, floor, alpha, deadline)
    rates = model.service_rates(r)
    if alpha > 0 and np.abs(rates * (r / floor) ** (1 / alpha) - 1).max() > SETTLED:
        return None
    return RegularisedOptimum(r, rates, utility(rates, weights, alpha))


def _solve_dual(model: ExactModel, floor: Floats, alpha: float, deadline: float) -> Floats:
    from scipy.optimize import Bounds, OptimizeResult, minimize

    def dual(r: Floats) -> tuple[float, Floats]:
        log_partition, rates = model.stationary(r)
        wanted = (floor / r) ** (1 / alpha)
        return log_partition + utility(wanted, floor, alpha) - float(r @ wanted), rates - wanted

    def watch_the_clock(intermediate_result: OptimizeResult) -> None:
        if time.monotonic() > deadline:
            raise StopIteration

    solved = minimize(
        dual,
        floor,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(floor, np.inf),
        callback=watch_the_clock,
        options={"ftol": 0, "gtol": 1e-9, "maxcor": 30},
    )
    return np.asarray(solved.x, dtype=float)


def paper_gap_bound(
    y: ArrayLike, rates: ArrayLike, weights: ArrayLike, *, alpha: float, beta: float
) -> float:
    """Return the paper's bound on the utility that BUM loses: Σ w_i e_B / s_i^α + n log 2 / β.

    It is proved for the y that maximises the Bethe objective, with `rates` its true rates. The
    paper's e_B is a maximum over all Bethe fixed points; this takes the one at hand, y.
    """
    s = np.asarray(rates, dtype=float)
    bethe_error = np.abs(per_link(y, len(s), "values of y") - s).max()
    with np.errstate(divide="ignore", over="ignore"):
        slope = float(np.sum(np.asarray(weights, dtype=float) / s**alpha))
    return (float(bethe_error) * slope if bethe_error else 0.0) + len(s) * math.log(2) / beta
