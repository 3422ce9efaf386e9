"""The plot of a comparison: each algorithm's score against rounds, and what it delivers."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bethemesh.analysis.arrays import Floats, Indices
from bethemesh.pages.style import (
    BLACK,
    GREY,
    MARKERS,
    VERMILION,
    plain,
    save_figure,
    series_style,
    styled_figure,
)
from bethemesh.verdict.wording import mean_name

_BAR_COLORS = ("white", "#2c5aa0", "#b9c1ce")


class Curve(NamedTuple):
    """The score of one run's intensities after each of `rounds`."""

    algorithm: str
    rounds: Indices
    scores: Floats


class Bar(NamedTuple):
    algorithm: str
    score: float
    starved: float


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


def _draw_bars(axes: Axes, bars: Mapping[str, Sequence[Bar]]) -> None:
    width = 0.8 / len(bars)
    for k, (label, own) in enumerate(bars.items()):
        slots = np.arange(len(own)) + (k + 0.5) * width - 0.4
        look: dict[str, Any] = {"color": _BAR_COLORS[k], "edgecolor": BLACK, "linewidth": 0.5}
        drawn = axes.bar(slots, [bar.score for bar in own], width, label=label, **look)
        words = [f"{np.ceil(bar.starved):.0f} starved" if bar.starved > 0 else "" for bar in own]
        axes.bar_label(drawn, words, rotation=90, padding=3, color=VERMILION, size=8)
    # The module of a user's class would take up the whole label.
    names = [plain(bar.algorithm.rpartition(":")[2], 16) for bar in own]
    axes.set_xticks(range(len(names)), names, rotation=20)
    axes.grid(visible=False, axis="x")


def plot_comparison(
    stem: Path,
    title: str,
    curves: Sequence[Curve],
    bars: Mapping[str, Sequence[Bar]],
    levels: Mapping[str, float],
    alpha: float | None,
) -> None:
    """Plot α-fair mean rates beside the yardsticks' `levels`, or with no α the worst errors."""
    with styled_figure(10, 4.8) as figure:
        course, end = figure.subplots(1, 2, sharey=True)
        draw_curves(course, curves)
        _draw_bars(end, bars)
        for (name, level), dashes in zip(levels.items(), ("--", ":"), strict=False):
            course.axhline(level, color=GREY, linestyle=dashes, label=name, zorder=1)
            end.axhline(level, color=GREY, linestyle=dashes, zorder=1)
        if alpha is None:
            course.set_ylabel("Worst error of a link's rate")
            course.yaxis.set_major_formatter(PercentFormatter(xmax=1))
        else:
            name = mean_name(alpha)
            course.set_ylabel(f"{name[0].upper()}{name[1:]} of the rates")
        top = course.get_ylim()[1]
        course.set_ylim(-0.02 * top, 1.12 * top)
        course.set_title("In the long run, by each round's intensities", loc="left")
        end.set_title("What the last intensities deliver", loc="left")
        for axes, columns in (course, 3), (end, 1):
            axes.legend(loc="upper left", bbox_to_anchor=(0, -0.17), ncols=columns)
        figure.suptitle(f"{plain(title)}: medians over seeds")
        save_figure(figure, stem)
