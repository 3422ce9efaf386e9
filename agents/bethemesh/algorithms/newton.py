"""Utility maximisation with Newton steps, on edge regions and on clique regions.

All links move at once, so each plans as if the others in its regions moved with it. That keeps
every step inside the domain, with no step size to decay: a late joiner is as quick as the rest.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import exp, fsum, inf, log

from bethemesh.algorithms.base import Algorithm, Note, Start, Update, View
from bethemesh.algorithms.bethe import (
    UNREACHABLE_Y,
    bethe_intensity,
    marginal_utility,
    overloaded_links,
)
from bethemesh.algorithms.clique import CliqueRule, Cliques, entry, introduction

MIN_RATE = 1e-9
CAPACITY = 1 - 1e-9
"""What a region may be filled to. Closer to 1, rounding would show in log s_R."""

STALE_DAMPING = 0.2
"""The share of a step that is taken when the neighbours' values may be old."""
DRIFT_ROUNDS = 60
"""Momentum would amplify old values, so they get an average of this many steps instead."""

MOMENTUM = 0.9
WARM_UP = 8
"""Rounds without momentum: the first steps are long, and say little about the later ones."""

IDLE_SHARE = 0.002
"""The slack that a clique keeps at β = 1, before its links' margins are added."""
MARGIN = 0.005
SQUARE_MARGIN = 0.1
"""Cliques misjudge chordless cycles, and the error grows as the slack shrinks."""
CORRECTED_SQUARE_MARGIN = 0.04
"""Feedback removes that error. What is left keeps the links of a cycle taking turns."""
MAX_MARGIN = 1000.0
CAP_BAND = 0.5
"""How far below its cap a link's intensity may rest."""


class BumNewton(Algorithm):
    """The paper's objective and fixed point, reached by a diagonal Newton step."""

    rounds = 100
    refuses_feedback = UNREACHABLE_Y

    def start(self, neighbors: Sequence[str]) -> Start:
        return Start(0.25)

    def update(self, view: View) -> Update:
        own, y = self.parameters, view.y
        damping = 1.0 if own.lock_step else STALE_DAMPING
        busiest = max(view.rates.values(), default=0.0)
        if overloaded := overloaded_links(own.link, view):
            return Update(view.r, max(MIN_RATE, y * 0.95 / (y + busiest)), overloaded=overloaded)

        r = bethe_intensity(y, view.rates.values())
        # At the fixed point r = β w U′(y), so a cap on one is a cap on the other.
        ceiling = 1e100 if own.max_intensity is None else own.max_intensity
        marginal = min(marginal_utility(y, own), ceiling)
        bending = own.alpha * marginal if marginal < ceiling else max(marginal, 0.0)
        crowding = fsum([2 / (1 - (y + other)) for other in view.rates.values()]) or 1 / (1 - y)
        # The divisor bounds the curvature when both ends of every conflict move.
        step = (marginal - r) / ((bending + 1) / y + crowding)
        room = (CAPACITY - y - busiest) / 2
        return Update(r, max(MIN_RATE, y + damping * max(-y / 2, min(step, 0.7 * room))))


class BumClique(CliqueRule):
    """Maximises β Σ w U(y) + Σ μ_R log s_R over maximal cliques, and sets r by clique regions.

    The barrier stands in for the paper's entropy. Entropy leaves a slack of about exp(−β/y):
    too much in a small clique, and less than a double can hold in a large one.

    The memory is the link's margin and drift, then last round's y and maximal cliques' loads.
    """

    rounds = 200
    corrected = True
    _kept_barriers: tuple[object, float, list[float], float] | None = None

    def start(self, neighbors: Sequence[str]) -> Start:
        # No clique is larger than a member's neighbourhood, so these add up to at most 1/2.
        return Start(0.5 / (len(neighbors) + 1), introduction(neighbors))

    def update(self, view: View) -> Update:
        own, cliques = self.parameters, self.cliques(view)
        slacks = cliques.slacks({**view.rates, own.link: view.y})
        overloaded = cliques.overloaded(slacks)
        r = view.r if overloaded else cliques.intensity(view.y, slacks)

        margin, drift, *before = view.memory or (MARGIN, 0.0)
        now = [view.y, *[1 - slacks[place] for place in cliques.maximal]]
        ahead = own.lock_step and view.step > WARM_UP
        y, *loads = _extrapolate(now, before) if ahead else now
        loads = [(load if load > y else y) / CAPACITY for load in loads]
        growth = self._log_growth(y, loads, *self._barriers(cliques, view, margin))
        if not own.lock_step:
            drift += (max(-IDLE_SHARE, min(growth, IDLE_SHARE)) - drift) / DRIFT_ROUNDS
            growth = STALE_DAMPING * growth + drift
        y = max(MIN_RATE, min(y * exp(growth), CAPACITY))

        if not overloaded:
            # Under feedback, a plan that the air cannot carry meets the cap, and so shrinks.
            margin = self._next_margin(margin, r + view.offset, cliques)
        note = cliques.note if margin == MARGIN else {**cliques.note, "margin": margin}
        return Update(r, y, (margin, drift, *now), note, overloaded, cliques.remark)

    @cached_property
    def _alpha(self) -> float:
        # With no curvature a link that lost out could not come back; with too much, logs overflow.
        return max(0.05, min(self.parameters.alpha, 1000.0))

    @cached_property
    def _log_worth(self) -> float:
        return log(self.parameters.beta) + log(self.parameters.weight)

    def _barriers(self, cliques: Cliques, view: View, margin: float) -> tuple[list[float], float]:
        """Return each maximal clique's μ_R as a share of the largest, and the log of that."""
        kept = self._kept_barriers
        if kept is None or kept[0] is not cliques.seen or kept[1] != margin:
            margins = {other: _margin(view.notes.get(other)) for other in view.rates}
            margins[self.parameters.link] = margin
            logs = [self._log_barrier(cliques.regions[k][0], margins) for k in cliques.maximal]
            scale = max(logs)
            mus = [exp(each - scale) for each in logs]
            self._kept_barriers = kept = cliques.seen, margin, mus, scale
        return kept[2], kept[3]

    def _log_barrier(self, links: Sequence[str], margins: Mapping[str, float]) -> float:
        """Return log μ_R, on which all of a clique's links agree."""
        size = len(links)
        mu = IDLE_SHARE * size + fsum([margins[link] for link in links]) / size
        # Equal shares have U′ = |R|^α; this keeps their slack the same for every α.
        return log(mu) + (self._alpha - 1) * log(size)

    def _log_growth(
        self, y: float, loads: Sequence[float], mus: Sequence[float], scale: float
    ) -> float:
        """Return log u, where β w U′(u y) = Σ μ_R / (1 − u · load_R).

        That is the best factor if all links of these cliques grew by it. It is below 1 / load_R
        for each of them, so in lock step no clique overflows, and a full one drains at once.
        """
        alpha = self._alpha
        log_marginal = self._log_worth - alpha * log(y) - scale
        pole = -log(max(loads))
        # Stay short of the pole, and shrink by at most a factor e beyond what it demands.
        lowest, highest = min(0.0, pole) - 1, pole - 1e-12
        terms = list(zip(mus, loads, strict=True))

        x = min(0.0, pole - 1e-9)
        for _ in range(30):
            u, price, slope = exp(x), 0.0, 0.0
            for mu, load in terms:
                slack = 1 - u * load
                price += mu / slack
                slope += mu * u * load / slack**2
            step = (log_marginal - alpha * x - log(price)) / (alpha + slope / price)
            room = pole - x
            x += step if step < 0.9 * room else 0.9 * room
            if not lowest <= x <= highest:
                x = max(lowest, min(x, highest))
            if abs(step) < 1e-3 * (room if room < 1 else 1.0):
                break
        return x

    def _next_margin(self, margin: float, r: float, cliques: Cliques) -> float:
        """Return the slack to ask of this link's cliques: more on a square, or above the cap."""
        on_square = CORRECTED_SQUARE_MARGIN if self.parameters.feedback else SQUARE_MARGIN
        least = on_square if cliques.edges_only or cliques.on_square else MARGIN
        cap = self.parameters.max_intensity
        if cap is None and margin == least:
            return least
        excess = -inf if cap is None else r - (cap - CAP_BAND / 2)
        if abs(excess) > CAP_BAND / 2:
            # r falls by about log 2 for each clique whose slack doubles.
            gain = 0.5 if self.parameters.lock_step else 0.05
            margin *= exp(min(gain * excess / len(cliques.maximal), gain))
        return max(least, min(margin, MAX_MARGIN))


def _margin(note: Note) -> float:
    margin = entry(note, "margin")
    return margin if isinstance(margin, int | float) and MARGIN <= margin <= MAX_MARGIN else MARGIN


def _extrapolate(now: Sequence[float], before: Sequence[float]) -> Sequence[float]:
    """Return Nesterov's look-ahead, or the present where the cliques have changed."""
    if len(before) != len(now):
        return now
    return [
        ahead if (ahead := a + MOMENTUM * (a - b)) > a / 2 else a / 2
        for a, b in zip(now, before, strict=True)
    ]
