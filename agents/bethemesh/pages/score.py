"""How good the rates are, round by round: their utility, or else how far they miss the targets."""

from collections.abc import Callable, Iterable, Sequence
from math import inf, isfinite, nan
from time import thread_time
from typing import NamedTuple

import numpy as np

from bethemesh.analysis.arrays import Floats
from bethemesh.analysis.exact import ExactModel, TooWideError
from bethemesh.analysis.optimum import link_weights
from bethemesh.analysis.service import utility
from bethemesh.faults.hidden import true_topology
from bethemesh.protocol.messages import Event
from bethemesh.runfolder.folder import RunFolder

# exp() of this is exactly 0, so a link that is off the air never blocks a neighbour.
_SILENT = -1e4
_MAX_ZIGZAG = 256


class _Point(NamedTuple):
    on_air: int
    real: float
    intended: float


def sampled_rounds(rounds: int, width: int) -> list[int]:
    """Return two rounds in a row for each bucket, so that a swing of period 2 still shows.

    They come coarse to fine: wherever time runs out, those before it span the whole run.
    """
    starts = sorted(range(0, rounds, width), key=lambda start: -(start & -start or rounds))
    pairs = (round for start in starts for round in (start, start + 1) if round < rounds)
    return list(dict.fromkeys(pairs))


def in_pairs(rounds: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return (rounds, lows, highs). A long curve becomes a band, where a zigzag would blot."""
    if len(rounds) <= _MAX_ZIGZAG:
        return rounds, values, values
    _, firsts = np.unique(rounds // 2, return_index=True)
    return rounds[firsts], np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)


class Score:
    """For a utility goal, the utility; for target rates, the largest |service rate / y − 1|."""

    def __init__(self, folder: RunFolder, exact: bool = True) -> None:
        self._is_utility = folder.manifest.goal == "utility"
        self._alpha = folder.settings.alpha
        self._index = folder.topology.index
        self._weights = link_weights(folder.topology)
        self._reweighted: list[tuple[int, int, float]] = []
        self._points: dict[int, _Point] = {}
        self._folder = folder
        self._is_exact = exact
        self._models: dict[tuple[bool, ...], ExactModel] = {}
        self._unknown = [event for event in folder.scenario.events if event.action == "conflict"]

    def service_rates(self, round: int, r: Floats) -> Floats | None:
        """Return s(r), where NaN is a link off the air. None if the graph is too wide."""
        lasting = tuple(event.lasts_in(round) for event in self._unknown)
        if self._is_exact and lasting not in self._models:
            try:
                real = true_topology(self._folder.topology, self._folder.scenario, round)
                self._models[lasting] = ExactModel(real)
            except TooWideError:
                self._is_exact = False
        if not self._is_exact:
            return None
        return self._models[lasting].service_rates(np.nan_to_num(r, nan=_SILENT))

    def take(self, events: Iterable[Event]) -> None:
        for event in events:
            # A served network's topology already has the latest weights.
            is_news = event.kind == "set-weight" and not self._folder.settings.serve
            if is_news and event.link and event.link in self._index:
                self._reweighted.append((event.round, self._index[event.link], event.detail))

    def measure(
        self, rounds: Sequence[int], values: Callable[[int], tuple[Floats, Floats]], budget_s: float
    ) -> None:
        """Score these rounds in order until the CPU time is spent, and forget all others.

        `values` gives a round's y and r. A round is scored again only if more of it has arrived.
        """
        self._points = {round: self._points[round] for round in rounds if round in self._points}
        deadline = inf
        for round in rounds:
            y, r = values(round)
            on_air = int(np.count_nonzero(~np.isnan(y)))
            if on_air and (round not in self._points or self._points[round].on_air != on_air):
                self._points[round] = _Point(
                    on_air, *self.judge(round, y, self.service_rates(round, r))
                )
                # Counted from the first round, which also prepares the model.
                deadline = min(deadline, thread_time() + budget_s)
                if thread_time() >= deadline:
                    return

    def forget_from(self, first: int) -> None:
        self._points = {round: point for round, point in self._points.items() if round < first}

    def curves(self) -> tuple[Floats, Floats, Floats]:
        """Return the rounds scored, the score of the service rates, and that of y."""
        rows = [(round, *point[1:]) for round, point in sorted(self._points.items())]
        rounds, real, intended = np.array(rows, dtype=float).reshape(-1, 3).T
        return rounds, real, intended

    def judge(self, round: int, y: Floats, rates: Floats | None) -> tuple[float, float]:
        """Return the score of the service rates, and that of y. NaN where there is none."""
        on_air = ~np.isnan(y)
        if not on_air.any():
            return nan, nan
        if not self._is_utility:
            return nan if rates is None else float(np.abs(rates / y - 1)[on_air].max()), nan
        weights = self._weights.copy()
        for since, place, weight in self._reweighted:
            if since <= round:
                weights[place] = weight

        def worth(values: Floats) -> float:
            total = utility(values[on_air], weights[on_air], self._alpha)
            return total if isfinite(total) else nan

        return nan if rates is None else worth(rates), worth(y)
