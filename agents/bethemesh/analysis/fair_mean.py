"""The α-fair mean of rates, and the mix of given schedules that makes it greatest.

Total utility rises and falls with this mean. The mean is a rate, so unlike the utility it stays
within the range of doubles for any α, and its relative error is a tolerance that users can read.
"""

import time
from dataclasses import dataclass

import numpy as np

from bethemesh.analysis.arrays import Floats

_MAX_STEPS = 200


@dataclass(frozen=True)
class FairMean:
    """The weighted power mean of order 1 − α: arithmetic at α = 0, geometric at α = 1."""

    weights: Floats
    alpha: float

    def log(self, rates: Floats) -> float:
        """Return the mean's logarithm."""
        shares = self.weights / self.weights.sum()
        with np.errstate(divide="ignore"):
            if abs(self.alpha - 1) < 1e-7:
                return float(shares @ np.log(rates))
            terms = np.log(shares) + (1 - self.alpha) * np.log(rates)
        return float(np.logaddexp.reduce(terms)) / (1 - self.alpha)

    def prices(self, rates: Floats) -> Floats:
        """Return the gradient of `log`, for positive rates. The rates themselves cost 1.

        The mean is concave and homogeneous. So if no schedule costs more than b, no feasible
        rates have a mean above b times that of these.
        """
        terms = np.log(self.weights) + (1 - self.alpha) * np.log(rates)
        spent = np.exp(terms - terms.max())
        prices: Floats = spent / spent.sum() / rates
        return prices


def best_mix(
    schedules: Floats, start: Floats, mean: FairMean, *, tolerance: float, deadline: float
) -> Floats:
    """Return the share of time for each schedule (a row), all positive like those of `start`.

    This is a primal-dual interior-point method for the least of Σp − log mean(p · schedules),
    where Σp = 1 follows from homogeneity. SciPy's constrained solvers take seconds at this size.
    """
    count = len(start)

    def merit(p: Floats, barrier: float) -> float:
        return float(p.sum() - mean.log(p @ schedules) - barrier * np.log(p).sum())

    p = start / start.sum()
    excess = (schedules @ mean.prices(p @ schedules)).max() - 1
    slack = max(min(excess, 1.0), tolerance) / (count * p)
    for _ in range(_MAX_STEPS):
        rates = p @ schedules
        prices = mean.prices(rates)
        costs = schedules @ prices
        if costs.max() * p.sum() <= 1 + tolerance or time.monotonic() > deadline:
            break
        # Lowering the barrier faster than the gradient follows would pin p against its bounds.
        lag = float(np.abs(1 - costs - slack) @ p)
        barrier = max(0.15 * float(p @ slack), 0.1 * min(lag, p @ slack * 10), tolerance / 10)
        barrier /= count
        scaled = schedules * np.sqrt(mean.alpha * prices / rates)
        hessian = scaled @ scaled.T + (1 - mean.alpha) * np.outer(costs, costs)
        hessian[np.diag_indices(count)] += slack / p + 1e-12 * hessian.diagonal()
        descent = costs - 1 + barrier / p
        step = np.linalg.solve(hessian, descent)
        slack_step = (barrier - slack * step) / p - slack
        length, before = _reach(p, step), merit(p, barrier)
        while length > 1e-9 and merit(p + length * step, barrier) > before + 1e-14:
            length /= 2
        p = p + length * step
        slack = slack + _reach(slack, slack_step) * slack_step
    shares: Floats = p / p.sum()
    return shares


def _reach(point: Floats, step: Floats) -> float:
    """Return the longest part of `step` that keeps `point` safely positive."""
    return 0.99 / max(float((-step / point).max()), 0.99)
