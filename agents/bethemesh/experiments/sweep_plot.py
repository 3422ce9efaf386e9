"""Draws a sweep: the first axis runs along x, and each combination of the others is a line."""

from collections.abc import Mapping
from math import nan

from matplotlib.figure import Figure

from bethemesh.experiments.sweep import Sweep
from bethemesh.experiments.sweep_axes import Value
from bethemesh.experiments.sweep_table import Estimate, Table, label_of, shown_measures
from bethemesh.pages.notebook.plots import shown_figure
from bethemesh.pages.style import MARKERS, plain, series_style


def plot_sweep(sweep: Sweep, table: Table) -> Figure:
    lines: dict[tuple[Value, ...], dict[Value, Mapping[str, Estimate]]] = {}
    for point, row in table.items():
        lines.setdefault(point[1:], {})[point[0]] = row
    steps = list(dict.fromkeys(point[0] for point in table))
    is_numeric = not any(isinstance(step, str | bool) for step in steps)
    if is_numeric:
        steps.sort(key=float)
    with shown_figure(10, 5.8) as figure:
        for axes, name in zip(figure.subplots(2, 3).flat, shown_measures(sweep), strict=True):
            for index, (rest, line) in enumerate(lines.items()):
                points = [[nan if v is None else v for v in line[x][name][1:]] for x in steps]
                # Side by side, so that equal values do not hide each other.
                shift = 0.4 * ((index + 0.5) / len(lines) - 0.5)
                pairs = zip(sweep.axes[1:], rest, strict=True)
                axes.errorbar(
                    steps if is_numeric else [place + shift for place in range(len(steps))],
                    [mean for mean, _, _ in points],
                    [[abs(p[0] - p[side]) for p in points] for side in (1, 2)],
                    marker=MARKERS[index % len(MARKERS)],
                    capsize=2,
                    label=plain(", ".join(f"{key} = {value}" for key, value in pairs)),
                    **series_style(index) | ({} if is_numeric else {"linestyle": "none"}),
                )
            axes.set(xlabel=sweep.axes[0], ylabel=label_of(name, sweep))
            if not is_numeric:
                names = [plain(str(step), 24) for step in steps]
                is_tight = len(names) * max(map(len, names)) > 36
                axes.set_xticks(range(len(names)), names, rotation=30 * is_tight)
                axes.set_xlim(-0.5, len(names) - 0.5)
            if name != "utility":
                highs = (row[name].high or row[name].mean or 0 for row in table.values())
                top = max(highs) or 1
                axes.set_ylim(-0.04 * top, 1.1 * top)
            elif (limits := axes.get_ylim())[1] - limits[0] < 0.01:
                axes.set_ylim(limits[0] - 0.05, limits[1] + 0.05)
        subject = "Sweep" if "topology" in sweep.axes else sweep.trials[0].plan.topology.name
        figure.suptitle(f"{plain(subject)}: means over seeds, with 95% confidence intervals")
        if len(lines) > 1:
            handles, labels = figure.axes[0].get_legend_handles_labels()
            figure.legend(handles, labels, loc="outside lower center", ncols=min(len(lines), 3))
    return figure
