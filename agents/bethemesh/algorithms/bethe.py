"""BAS and BUM, as Yun, Shin and Yi state them."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from math import e, fsum, inf, log, log1p, sqrt

from bethemesh.algorithms.base import Algorithm, Parameters, Start, Update, View

UNREACHABLE_Y = "its y is no rate that a link could reach, so there is nothing to steer towards"


def bethe_intensity(rate: float, neighbor_rates: Collection[float]) -> float:
    """Return the intensity whose Bethe service rate is `rate`; exact on trees."""
    contention = fsum([log1p(-rate - other) for other in neighbor_rates])
    return log(rate) + (len(neighbor_rates) - 1) * log1p(-rate) - contention


def marginal_utility(y: float, parameters: Parameters) -> float:
    """Return β w U′(y) for the α-fair utility U; infinite where that overflows."""
    try:
        return float(parameters.beta * parameters.weight * y**-parameters.alpha)
    except OverflowError:
        return inf


def overloaded_links(link: str, view: View) -> tuple[str, ...]:
    """Return this link and the neighbours with which it has left the Bethe domain, if any."""
    others = [other for other, rate in view.rates.items() if view.y + rate >= 1]
    return (link, *others) if others else ()


class Bas(Algorithm):
    """The Bethe algorithm for stability: one exchange of λ, then a closed form."""

    goal = "rates"
    rounds = 1
    corrected = True

    def start(self, neighbors: Sequence[str]) -> Start:
        assert self.parameters.rate is not None
        return Start(self.parameters.rate)

    def update(self, view: View) -> Update:
        if overloaded := overloaded_links(self.parameters.link, view):
            return Update(r=view.r, y=view.y, overloaded=overloaded)
        return Update(r=bethe_intensity(view.y, view.rates.values()), y=view.y)


class Bum(Algorithm):
    """Bethe utility maximisation: gradient ascent with a moving projection."""

    refuses_feedback = UNREACHABLE_Y

    def start(self, neighbors: Sequence[str]) -> Start:
        return Start(0.25)

    def update(self, view: View) -> Update:
        y, rates = view.y, view.rates.values()
        busiest = max(rates) if rates else 0.0
        c1, c2, root_t = _schedule(view.step)
        kappa = (1 - y + busiest + c2) / 2

        if y + busiest >= 1:
            # Only stale values or a newcomer lead here. The projection's own ceiling gives up
            # half of the excess, and the neighbour gives up the other half.
            overloaded = overloaded_links(self.parameters.link, view)
            return Update(view.r, max(c1, 1 - kappa), overloaded=overloaded)

        r = bethe_intensity(y, rates)
        gradient = marginal_utility(y, self.parameters) - r
        ascent, ceiling = y + gradient / root_t, 1 - kappa
        projected = ceiling if ascent > ceiling else ascent
        return Update(r, projected if projected > c1 else c1)


@lru_cache(maxsize=4)
def _schedule(t: int) -> tuple[float, float, float]:
    """Return the paper's c₁(t) and c₂(t), and √t."""
    return 1 / (100 * log(t + e)), 1 / (5 * t**0.25), sqrt(t)
