"""A finished sweep: its files, and how it is shown."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from bethemesh.errors import counted
from bethemesh.experiments.sweep import Sweep
from bethemesh.experiments.sweep_plot import plot_sweep
from bethemesh.experiments.sweep_table import (
    MEASURES,
    Estimate,
    Results,
    label_of,
    shown_measures,
    tabulate,
)
from bethemesh.pages.notebook.frames import frame
from bethemesh.pages.notebook.views import table_html
from bethemesh.pages.style import save_figure, styled_figure
from bethemesh.runfolder.spreadsheet import write_csv

if TYPE_CHECKING:
    from pandas import DataFrame


class SweepResult:
    """`table` and `runs` hold the rows of table.csv and runs.csv, which lie in `folder`."""

    def __init__(self, sweep: Sweep, results: Results, folder: Path) -> None:
        self._sweep, self._table = sweep, tabulate(sweep, results)
        points = {point: place for place, point in enumerate(self._table)}
        results = sorted(
            results, key=lambda each: (points[each[0].point], each[0].plan.settings.seed)
        )
        self.folder = folder
        self.table: list[dict[str, Any]] = [
            dict(zip(sweep.axes, point, strict=True), measure=name)
            | dict(zip(("runs", "mean", "ci_low", "ci_high"), estimate, strict=True))
            for point, row in self._table.items()
            for name, estimate in row.items()
        ]
        self.runs: list[dict[str, Any]] = [
            dict(zip(sweep.axes, trial.point, strict=True))
            | {"seed": trial.plan.settings.seed, "status": result.status}
            | {name: measure(result) for name, measure in MEASURES.items()}
            | {"folder": f"runs/{trial.name}"}
            for trial, result in results
        ]
        self.warnings = sweep.warnings
        if failed := [(trial, result) for trial, result in results if result.problem]:
            self.warnings.append(
                f"{len(failed):,} of {counted(len(results), 'run')} did not finish. The first, in "
                f"runs/{failed[0][0].name}, says: {failed[0][1].problem}"
            )

    def to_pandas(self) -> "DataFrame":
        """Return a table with a row for each point and measure."""
        return frame(self.table)

    def plot(self) -> Figure:
        """Return the main measures against the first axis."""
        return plot_sweep(self._sweep, self._table)

    def write(self) -> None:
        for name, rows in ("table.csv", self.table), ("runs.csv", self.runs):
            write_csv(self.folder / name, ["format", *rows[0]], ([1, *r.values()] for r in rows))
        with styled_figure():
            save_figure(self.plot(), self.folder / "sweep")

    def summary(self) -> tuple[list[str], list[list[str]]]:
        """Return the header and the cells of a table for a person, with a row for each point."""
        measures, rows = shown_measures(self._sweep)[1:], []
        for point, row in self._table.items():
            runs, share, *_ = row["converged"]
            converged = f"{round(runs * (share or 0))} of {runs}"
            rows.append([*map(str, point), converged, *(_interval(row[m]) for m in measures)])
        labels = (label_of(measure, self._sweep) for measure in measures)
        return [*self._sweep.axes, "converged", *labels], rows

    def __repr__(self) -> str:
        return f"<a sweep of {counted(len(self.runs), 'run')}, in {self.folder}>"

    def _repr_html_(self) -> str:
        title = f"{counted(len(self.runs), 'run')}: means over seeds, with 95% intervals."
        return table_html(title, *self.summary(), self.warnings)


def _interval(estimate: Estimate) -> str:
    if estimate.mean is None:
        return "-"
    half = (estimate.high or estimate.mean) - estimate.mean
    return f"{estimate.mean:.5g}" + (f" ± {float(f'{half:.2g}'):g}" if half > 1e-9 else "")
