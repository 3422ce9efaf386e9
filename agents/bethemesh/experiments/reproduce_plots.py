"""The figures of `bethemesh reproduce`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import PercentFormatter

from bethemesh.experiments.compare_plot import Curve, draw_curves
from bethemesh.experiments.history import History
from bethemesh.experiments.output import Record
from bethemesh.pages.style import (
    BLUE,
    GREY,
    MARKERS,
    save_figure,
    series_style,
    styled_figure,
)
from bethemesh.topology.model import Topology


def plot_topologies(stem: Path, topologies: Sequence[Topology]) -> None:
    with styled_figure(9, 2.9) as figure:
        for axes, topology in zip(figure.subplots(1, len(topologies)), topologies, strict=True):
            points = np.array([link.position for link in topology.links])
            conflicts = [points[list(pair)] for pair in topology.conflicts()]
            axes.add_collection(LineCollection(conflicts, colors=GREY, linewidths=1))
            axes.scatter(*points.T, s=70, color=BLUE, zorder=2, clip_on=False)
            axes.set(title=topology.name, box_aspect=1)
            axes.margins(0.1)
            axes.set_axis_off()
        figure.supxlabel("A dot is a link, and a line is a conflict.", fontsize="medium")
        save_figure(figure, stem)


def plot_bethe_errors(stem: Path, records: Sequence[Record]) -> None:
    families: dict[str, dict[str, list[tuple[float, float]]]] = {}
    for record in records:
        graphs = families.setdefault(record["family"], {})
        graphs.setdefault(record["topology"], []).append((record["load"], record["error"]))
    with styled_figure(10, 3.2) as figure:
        panels = figure.subplots(1, len(families), sharey=True)
        for axes, (family, graphs) in zip(panels, families.items(), strict=True):
            for k, (name, points) in enumerate(graphs.items()):
                axes.plot(*np.transpose(points), label=name, marker=MARKERS[k], **series_style(k))
            axes.axhline(0.2, color=GREY, linestyle="--", linewidth=0.8)
            axes.set(title=family, xlabel="Load", xlim=(0, 1))
            axes.legend(loc="upper left")
        panels[0].set(ylabel="BAS's worst error, as a share of λ", ylim=(0, None))
        panels[0].yaxis.set_major_formatter(PercentFormatter(xmax=1, decimals=0))
        figure.supxlabel("The dashed line is the paper's 20%.", fontsize="medium")
        save_figure(figure, stem)


def plot_intensities(stem: Path, traces: Mapping[tuple[str, str], History]) -> None:
    """Draw every link's r, with a row for each topology and a column for each algorithm."""
    names, algorithms = (list(dict.fromkeys(keys)) for keys in zip(*traces, strict=True))
    with styled_figure(11, 7) as figure:
        panels = figure.subplots(len(names), len(algorithms), sharex=True, sharey="row")
        for (name, algorithm), history in traces.items():
            column = algorithms.index(algorithm)
            axes = panels[names.index(name), column]
            thin = {"linewidth": 0.7, "alpha": 0.7, "drawstyle": "steps-post", "rasterized": True}
            axes.plot(history.rounds, history.r, **thin, **series_style(column))
            axes.set(title=f"{algorithm.upper()} on {name}", xlabel="Round", ylabel="Intensity r")
            axes.label_outer()
        for name, row in zip(names, panels, strict=True):
            # Early swings can be tenfold, and would flatten the rest.
            late = max(traces[name, each].r[-1].max() for each in algorithms)
            row[0].set_ylim(0, 1.6 * late)
        figure.supxlabel("One line for each link. Early swings leave the frame.", fontsize="medium")
        save_figure(figure, stem)


def plot_warm_starts(stem: Path, curves: Mapping[tuple[str, float], Sequence[Curve]]) -> None:
    names, loads = (list(dict.fromkeys(keys)) for keys in zip(*curves, strict=True))
    with styled_figure(10, 5.2) as figure:
        panels = figure.subplots(len(loads), len(names), sharex=True)
        for (name, load), own in curves.items():
            axes = panels[loads.index(load), names.index(name)]
            # Nothing changes before the first update, so the axis skips most of that wait.
            draw_curves(axes, [c._replace(rounds=c.rounds.clip(min=c.rounds[1] // 2)) for c in own])
            axes.set(title=f"{name} at load {load:g}", ylim=(0, None))
            axes.yaxis.set_major_formatter(PercentFormatter(xmax=1, decimals=0))
        panels[0, 0].legend()
        figure.supylabel("JW's worst error: median and range over seeds", fontsize="medium")
        save_figure(figure, stem)
