"""Turns a sweep's results into a tidy table with confidence intervals."""

from collections.abc import Callable, Sequence
from math import sqrt
from statistics import fmean, stdev
from typing import NamedTuple

from scipy.stats import binomtest, t

from bethemesh.experiments.sweep import Sweep, Trial
from bethemesh.experiments.sweep_axes import Value
from bethemesh.runfolder.result import RunResult

Measure = Callable[[RunResult], float | None]
"""None for a run that has no such value, which is then left out of its mean."""


def _over_links(combine: Callable[[list[float]], float], field: str) -> Measure:
    def measure(result: RunResult) -> float | None:
        on_air = (link for link in result.links if link.y is not None)
        values = [value for link in on_air if (value := getattr(link, field)) is not None]
        return combine(values) if values and not result.problem else None

    return measure


def _slowest_recovery(field: str) -> Measure:
    def measure(result: RunResult) -> float | None:
        values = [getattr(each, field) for each in result.recoveries]
        return None if result.problem or None in values else max(values, default=None)

    return measure


MEASURES: dict[str, Measure] = {
    "converged": lambda result: int(result.status == "converged"),
    "settled_round": lambda result: result.settled_round,
    "rounds_s": lambda result: None if result.problem else result.timing.rounds_s,
    "utility": lambda result: None if result.problem else result.utility,
    "worst_error": lambda result: None if result.problem else result.worst_error,
    "messages_sent": lambda result: None if result.problem else result.messages.sent,
    "recovery_rounds": _slowest_recovery("rounds"),
    "recovery_s": _slowest_recovery("seconds"),
    "delivered_mean": _over_links(fmean, "delivered"),
    "delivered_min": _over_links(min, "delivered"),
    "longest_wait": _over_links(max, "longest_wait"),
}

LABELS = {
    "converged": "share of runs that converged",
    "settled_round": "rounds to settle",
    "rounds_s": "seconds for all rounds",
    "utility": "utility",
    "worst_error": "worst relative error",
    "recovery_rounds": "rounds to recover",
    "recovery_s": "seconds to recover",
    "delivered_mean": "average delivered rate",
    "delivered_min": "lowest delivered rate",
}
_DELIVERED = ("delivered_mean", "delivered_min")


class Estimate(NamedTuple):
    """A mean over `runs` seeds with its 95% interval. None where there are too few."""

    runs: int
    mean: float | None
    low: float | None
    high: float | None


Table = dict[tuple[Value, ...], dict[str, Estimate]]
Results = Sequence[tuple[Trial, RunResult]]


def tabulate(sweep: Sweep, results: Results) -> Table:
    groups: dict[tuple[Value, ...], list[RunResult]] = {trial.point: [] for trial in sweep.trials}
    for trial, result in results:
        groups[trial.point].append(result)
    return {
        point: {
            name: (_share if name == "converged" else _mean)(
                [value for result in group if (value := measure(result)) is not None]
            )
            for name, measure in MEASURES.items()
        }
        for point, group in groups.items()
    }


def _mean(values: Sequence[float]) -> Estimate:
    if len(values) < 2:
        return Estimate(len(values), values[0] if values else None, None, None)
    mean = fmean(values)
    half = float(t.ppf(0.975, len(values) - 1)) * stdev(values) / sqrt(len(values))
    return Estimate(len(values), mean, mean - half, mean + half)


def _share(outcomes: Sequence[float]) -> Estimate:
    interval = binomtest(int(sum(outcomes)), len(outcomes)).proportion_ci(method="wilson")
    return Estimate(len(outcomes), fmean(outcomes), float(interval.low), float(interval.high))


def label_of(measure: str, sweep: Sweep) -> str:
    is_virtual = all(trial.plan.settings.engine == "sim" for trial in sweep.trials)
    return LABELS[measure].replace("seconds", "virtual seconds" if is_virtual else "seconds")


def shown_measures(sweep: Sweep) -> list[str]:
    """Return the six measures that say most about this sweep."""
    plans = [trial.plan for trial in sweep.trials]
    score = "worst_error" if all(plan.goal == "rates" for plan in plans) else "utility"
    if any(plan.scenario.events for plan in plans):
        return ["converged", "recovery_rounds", "recovery_s", score, *_DELIVERED]
    return ["converged", "settled_round", "rounds_s", score, *_DELIVERED]
