"""Turns a sweep's results into a tidy table with confidence intervals, and a plot."""

from collections.abc import Callable, Mapping, Sequence
from math import nan, sqrt
from pathlib import Path
from statistics import fmean, stdev
from typing import NamedTuple

from scipy.stats import binomtest, t

from bethemesh.experiments.sweep import Sweep, Trial, Value
from bethemesh.pages.style import MARKERS, plain, save_figure, series_style, styled_figure
from bethemesh.runfolder.result import RunResult
from bethemesh.runfolder.spreadsheet import write_csv

# A measure is None for a run that has no such value, which is then left out of its mean.
MEASURES: dict[str, Callable[[RunResult], float | None]] = {
    "converged": lambda result: int(result.status == "converged"),
    "settled_round": lambda result: result.settled_round,
    "rounds_s": lambda result: None if result.problem else result.timing.rounds_s,
    "utility": lambda result: None if result.problem else result.utility,
    "worst_error": lambda result: None if result.problem else result.worst_error,
    "messages_sent": lambda result: None if result.problem else result.messages.sent,
}

LABELS = {
    "converged": "share of runs that converged",
    "settled_round": "rounds to settle",
    "rounds_s": "seconds for all rounds",
    "utility": "utility",
    "worst_error": "worst relative error",
}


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


def write_sweep(sweep: Sweep, results: Results, table: Table, folder: Path) -> None:
    write_csv(
        folder / "table.csv",
        ["format", *sweep.axes, "measure", "runs", "mean", "ci_low", "ci_high"],
        ([1, *point, name, *each] for point, row in table.items() for name, each in row.items()),
    )
    order = {point: place for place, point in enumerate(table)}
    write_csv(
        folder / "runs.csv",
        ["format", *sweep.axes, "seed", "status", *MEASURES, "folder"],
        (
            [1, *trial.point, trial.plan.settings.seed, result.status]
            + [measure(result) for measure in MEASURES.values()]
            + [f"runs/{trial.name}"]
            for trial, result in sorted(
                results, key=lambda each: (order[each[0].point], each[0].plan.settings.seed)
            )
        ),
    )
    _plot(sweep, table, folder / "sweep")


def shown_measures(sweep: Sweep) -> list[str]:
    has_targets = all(trial.plan.goal == "rates" for trial in sweep.trials)
    return ["converged", "settled_round", "rounds_s", "worst_error" if has_targets else "utility"]


def _plot(sweep: Sweep, table: Table, stem: Path) -> None:
    """The first axis runs along x, and each combination of the others is a line."""
    lines: dict[tuple[Value, ...], dict[Value, Mapping[str, Estimate]]] = {}
    for point, row in table.items():
        lines.setdefault(point[1:], {})[point[0]] = row
    is_numeric = not any(isinstance(point[0], str) for point in table)
    with styled_figure(8, 5.6) as figure:
        for axes, name in zip(figure.subplots(2, 2).flat, shown_measures(sweep), strict=True):
            for index, (rest, line) in enumerate(lines.items()):
                xs = sorted(line, key=float) if is_numeric else list(line)
                points = [[nan if v is None else v for v in line[x][name][1:]] for x in xs]
                means = [mean for mean, _, _ in points]
                style = series_style(index) | ({} if is_numeric else {"linestyle": "none"})
                pairs = zip(sweep.axes[1:], rest, strict=True)
                axes.errorbar(
                    xs if is_numeric else [plain(str(x)) for x in xs],
                    means,
                    [[abs(p[0] - p[side]) for p in points] for side in (1, 2)],
                    marker=MARKERS[index % len(MARKERS)],
                    capsize=2,
                    label=plain(", ".join(f"{key} = {value}" for key, value in pairs)),
                    **style,
                )
            axes.set(xlabel=sweep.axes[0], ylabel=LABELS[name])
            if name != "utility":
                axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
            elif (limits := axes.get_ylim())[1] - limits[0] < 0.01:
                axes.set_ylim(limits[0] - 0.05, limits[1] + 0.05)
        title = plain(sweep.trials[0].plan.topology.name)
        figure.suptitle(f"{title}: means over seeds, with 95% confidence intervals")
        if len(lines) > 1:
            handles, labels = figure.axes[0].get_legend_handles_labels()
            figure.legend(handles, labels, loc="outside lower center", ncols=min(len(lines), 3))
        save_figure(figure, stem)
