"""The plot of a comparison: each algorithm's true score against rounds."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bethemesh.analysis.arrays import Floats, Indices
from bethemesh.pages.style import (
    GREY,
    MARKERS,
    plain,
    save_figure,
    series_style,
    styled_figure,
)


class Curve(NamedTuple):
    """The score of one run's intensities after each of `rounds`."""

    algorithm: str
    rounds: Indices
    scores: Floats


def draw_curves(axes: Axes, curves: Sequence[Curve]) -> None:
    """Draw each algorithm's median over seeds and their range, with a mark where it ends."""
    horizon = max(curve.rounds[-1] for curve in curves)
    for k, name in enumerate(dict.fromkeys(curve.algorithm for curve in curves)):
        own = [curve for curve in curves if curve.algorithm == name]
        rounds, scores = own[0].rounds, np.array([curve.scores for curve in own])
        middle, style = np.median(scores, axis=0), series_style(k)
        style |= {"marker": MARKERS[k % len(MARKERS)], "markevery": [-1], "markersize": 5}
        axes.plot(rounds, middle, label=plain(name, 30), clip_on=False, **style)
        color = style["color"]
        axes.fill_between(rounds, scores.min(0), scores.max(0), color=color, alpha=0.15, lw=0)
        axes.plot([rounds[-1], horizon], [middle[-1]] * 2, color=color, linewidth=0.7)
    axes.set(xscale="log", xlabel="Round")


def plot_comparison(
    stem: Path,
    title: str,
    curves: Sequence[Curve],
    levels: Mapping[str, float],
    alpha: float | None,
) -> None:
    """Plot α-fair mean rates beside the yardsticks' `levels`, or with no α the worst errors."""
    with styled_figure(7.6, 4.2) as figure:
        axes = figure.subplots()
        draw_curves(axes, curves)
        for (name, level), dashes in zip(levels.items(), ("--", ":"), strict=False):
            axes.axhline(level, color=GREY, linestyle=dashes, label=name, zorder=1)
        if alpha is None:
            axes.set_ylabel("Worst error of a link's true rate")
            axes.yaxis.set_major_formatter(PercentFormatter(xmax=1))
        else:
            kind = "Geometric" if alpha == 1 else f"α-fair (α = {alpha:g})"
            axes.set_ylabel(f"{kind} mean of the true rates")
        axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
        axes.set_title(f"{plain(title)}: median and range over seeds", loc="left")
        figure.legend(loc="outside right upper")
        save_figure(figure, stem)
