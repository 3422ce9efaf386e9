"""A run's figures, drawn once for the page and for a paper."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bethemesh.analysis.arrays import Floats, Indices
from bethemesh.analysis.delivery import LONG_WAIT
from bethemesh.errors import counted
from bethemesh.pages.airtime import Airtime
from bethemesh.pages.envelope import Envelope
from bethemesh.pages.layout import Layout
from bethemesh.pages.report.course import Course
from bethemesh.pages.score import in_pairs
from bethemesh.pages.shades import NO_RATE, RAMP, Scale
from bethemesh.pages.style import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    UNDATED,
    VERMILION,
    plain,
    styled_figure,
)
from bethemesh.runfolder.result import RunResult

LINES = 40
MAX_BARS = 30

_MAX_VECTOR_MARKS = 2000
_PALE = "#E4E8EE"
_TRACE_INCHES = (5.2, 2.9)


@dataclass(frozen=True)
class Plot:
    name: str
    title: str
    caption: str
    draw: Callable[[Axes], None]
    inches: tuple[float, float] = _TRACE_INCHES

    def files(self, formats: Iterable[str]) -> dict[str, bytes]:
        """Return the figure in each of the formats, which are among png, svg and pdf."""
        files = {}
        with styled_figure(*self.inches) as figure:
            self.draw(figure.add_subplot())
            for format in formats:
                buffer = BytesIO()
                figure.savefig(buffer, format=format, dpi=300, metadata=UNDATED[format])
                files[format] = buffer.getvalue()
        return files


def _curve(
    axes: Axes, rounds: Floats, values: Floats, color: str, label: str = "", zorder: float = 2
) -> None:
    rounds, low, high = in_pairs(rounds, values)
    axes.fill_between(rounds, low, high, color=color, alpha=0.25, linewidth=0, zorder=zorder)
    axes.plot(rounds, low, color=color, linewidth=1, zorder=zorder, label=label)
    axes.plot(rounds, high, color=color, linewidth=1, zorder=zorder)


class Figures:
    """Wherever a link is drawn, its colour is that of the rate that it gets."""

    def __init__(self, result: RunResult, course: Course, layout: Layout) -> None:
        self._result, self._course, self._layout = result, course, layout
        columns = [
            (k.intended or None, k.service_rate, k.delivered, k.longest_wait) for k in result.links
        ]
        self._y, long_run, delivered, self._waits = np.array(columns, dtype=float).T
        self._on_air = np.flatnonzero(~np.isnan(self._y))
        self._is_played = not np.isnan(delivered).all()
        self._has_both = self._is_played and result.evaluation != "measured"
        self._long_run = np.where(np.isnan(self._y), np.nan, long_run)
        self._rates = delivered if self._is_played else self._long_run
        self.scale_name = "Delivered rate" if self._is_played else "Long-run rate"
        self.scale = Scale.of(self._rates)
        self.colors = self.scale.shades(self._rates)

    def graph(self) -> Plot:
        return Plot("graph", "Conflict graph", "", self._draw_graph, (5.2, 4.4))

    def rates(self) -> Plot | None:
        if not len(self._on_air):
            return None
        if len(self._on_air) <= MAX_BARS:
            draw, caption = self._draw_bars, "Links from the worst served to the best."
        elif len({self._result.links[place].y for place in self._on_air}) == 1:
            draw, caption = self._draw_histogram, "Every link intends the same rate."
        else:
            draw, caption = self._draw_scatter, "A link below the line gets less than it intends."
        if self._is_played and self._result.verdict:
            caption += f" Delivered rates are over {self._result.verdict.frames:,} frames."
        if self._result.evaluation == "simulated":
            caption += " Long-run rates are sampled; the table has their 95% intervals."
        return Plot("rates", "What links really get", caption, draw, (5.2, 3.4))

    def waits(self) -> Plot | None:
        if not self._is_played:
            return None
        caption = "A link above the dashed line starves. A frame is one transmission."
        return Plot("waits", "How long links wait", caption, self._draw_waits, (5.2, 2.2))

    def traces(self) -> list[Plot]:
        """Return the figures over rounds. A run of one round has none."""
        course = self._course
        if course.rounds < 2 or np.isnan(course.y.low).all():
            return []
        plots = [
            self._trace("y", "Intended rate", course.y),
            self._trace("r", "Intensity", course.r),
        ]
        if course.airtime and self._result.evaluation == "measured":
            return [self._delivery(course.airtime), *plots]
        rounds, real, intended = course.score
        sampled = f" At {len(rounds):,} of the rounds." if len(rounds) < course.rounds else ""
        if self._result.goal == "utility" and not np.isnan(intended).all():
            caption = "The long-run rates are those that each round's intensities would give."
            if np.isnan(real).all():
                caption = "Long-run rates are known for the last round only."
            plots.append(Plot("utility", "Utility", caption + sampled, self._draw_utility))
        elif not np.isnan(real).all():
            caption = f"The furthest that a long-run rate lies from its target.{sampled}"
            plots.append(Plot("error", "Worst error", caption, self._draw_error))
        if self._result.goal == "utility" and (course.change.high > 0).any():
            caption = "Over all links. It falls as the run converges, and stays up if it swings."
            plots.append(Plot("change", "Largest step", caption, self._draw_change))
        return plots

    def _delivery(self, airtime: Airtime) -> Plot:
        rounds, ratios = airtime.ratios()
        places = ratios.telling_links(LINES)
        caption = f"What each link measured, over {counted(airtime.width, 'round')} at a time."
        if ratios.low.shape[1] > LINES:
            caption += f" {len(places)} links are drawn, and the range of all in grey."

        def draw(axes: Axes) -> None:
            if ratios.low.shape[1] > LINES:
                axes.fill_between(rounds, *ratios.band(), color=_PALE, linewidth=0.5)
            for place in places:
                axes.plot(rounds, ratios.low[:, place], color=self._line_color(place), lw=0.9)
            axes.axhline(1, color=VERMILION, linewidth=1.2)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            self._over_rounds(axes, "delivered / intended")

        return Plot("delivery", "Delivered against intended", caption, draw)

    def _line_color(self, place: int) -> str:
        return GREY if self.colors[place] == NO_RATE else self.colors[place]

    def _trace(self, symbol: str, title: str, envelope: Envelope) -> Plot:
        places = envelope.telling_links(LINES)
        is_sample = envelope.low.shape[1] > LINES
        caption = "One line a link."
        if is_sample:
            caption = f"{len(places)} links, with those that swing most; the range of all in grey."
        if envelope.width > 1:
            caption += " Where it swings, a band spans its extremes."

        def draw(axes: Axes) -> None:
            band = partial(axes.fill_between, envelope.centers)
            wash = min(0.3, 3 / len(places))
            if is_sample:
                band(*envelope.band(), color=_PALE, linewidth=0.5)
            for place in places:
                color = self._line_color(place)
                low, high = envelope.low[:, place], envelope.high[:, place]
                if envelope.width == 1:
                    axes.plot(low, color=color, linewidth=0.9)
                else:
                    band(low, high, facecolor=(color, wash), edgecolor=color, linewidth=0.8)
            self._over_rounds(axes, f"{title.lower()} ${symbol}$")

        return Plot(symbol, title, caption, draw)

    def _draw_utility(self, axes: Axes) -> None:
        rounds, real, intended = self._course.score
        result = self._result
        if not np.isnan(real).all():
            _curve(axes, rounds, real, BLUE, "of long-run rates")
        elif result.utility is not None:
            last = self._course.rounds - 1
            axes.plot(
                last, result.utility, "o", color=BLUE, label="of long-run rates", clip_on=False
            )
        _curve(axes, rounds, intended, ORANGE, "of $y$", zorder=1.9)
        if result.optimum:
            label = "optimum at the end" if result.recoveries else "optimum"
            axes.axhline(result.optimum.utility, color=BLACK, linestyle="--", lw=1, label=label)
        axes.legend(loc="best", frameon=True, edgecolor="none")
        self._over_rounds(axes, "utility")

    def _draw_error(self, axes: Axes) -> None:
        rounds, real, _ = self._course.score
        _curve(axes, rounds, real, BLUE)
        axes.set_ylim(0, max(1.05 * np.nanmax(real), 1e-3))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        self._over_rounds(axes, "largest $|s / y - 1|$")

    def _draw_change(self, axes: Axes) -> None:
        change = self._course.change
        highs: Floats = np.where(change.high[:, 0] > 0, change.high[:, 0], np.nan)
        axes.set(yscale="log", ylim=(np.nanmin(highs) / 3, np.nanmax(highs) * 3))
        # A dot for each, because a step between rounds of no change has no line to lie on.
        axes.plot(change.centers, highs, ".-", color=BLUE, linewidth=1.1, markersize=1.5)
        self._over_rounds(axes, r"largest $|\Delta y|$ in a round")

    def _over_rounds(self, axes: Axes, label: str) -> None:
        last = self._course.rounds - 1
        axes.set(xlabel="round", ylabel=label, xlim=(0, last))
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        above, free = axes.get_xaxis_transform(), [-np.inf, -np.inf]
        for round, word, _ in self._course.entries:
            if word is None or round > last:
                continue
            axes.axvline(round, color=VERMILION, linestyle=":", linewidth=0.9)
            half = 0.0075 * (len(word) + 1) * last
            row = int(round - half <= free[0])
            if round - half > free[row]:
                height, free[row] = 1.02 + 0.06 * row, round + half
                axes.text(round, height, word, transform=above, ha="center", c=VERMILION, size=8)

    def _name_links(self, axes: Axes, places: Indices) -> None:
        names = [plain(self._result.links[place].id, 18) for place in places]
        is_tight = len(names) * (max(map(len, names)) + 0.5) > 66
        size = 9 if len(names) < 20 else 7.5
        axes.set_xticks(range(len(names)), names, rotation=90 * is_tight, size=size)
        axes.grid(visible=False, axis="x")

    def _draw_bars(self, axes: Axes) -> None:
        places = self._on_air[np.argsort(self._rates[self._on_air], kind="stable")]
        slots, colors = np.arange(len(places)), [self.colors[place] for place in places]
        axes.bar(slots, self._rates[places], 0.72, color=colors, label=self.scale_name.lower())
        axes.hlines(
            self._y[places], slots - 0.45, slots + 0.45, VERMILION, label="intended $y$", lw=2
        )
        if self._has_both:
            axes.plot(self._long_run[places], "D", color=BLACK, mfc="white", label="long-run rate")
        self._name_links(axes, places)
        axes.set(xlabel="link", ylabel="share of time on the air")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)

    def _draw_histogram(self, axes: Axes) -> None:
        rates, long_run = self._rates[self._on_air], self._long_run[self._on_air]
        intended = self._y[self._on_air[0]]
        # An exact algorithm puts every link on the target, which leaves no range to divide.
        edges = np.histogram_bin_edges([*rates, *long_run, 0.95 * intended, 1.05 * intended], 31)
        axes.hist(rates, edges.tolist(), color=RAMP[2], rwidth=0.9, label=self.scale_name.lower())
        if self._has_both:
            axes.hist(long_run, edges.tolist(), histtype="step", color=BLACK, label="long-run rate")
        axes.axvline(intended, color=VERMILION, linewidth=2, label="intended $y$")
        axes.set(xlabel="share of time on the air", ylabel="links")
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)

    def _draw_scatter(self, axes: Axes) -> None:
        intended, real = self._y[self._on_air], self._rates[self._on_air]
        axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8, linestyle="--", zorder=1)
        self._dots(axes, intended, real, self._on_air)
        limits = (0, 1.05 * max(intended.max(), real.max()))
        axes.set(
            xlabel="intended rate $y$", ylabel=self.scale_name.lower(), xlim=limits, ylim=limits
        )

    def _draw_waits(self, axes: Axes) -> None:
        places = self._on_air[np.argsort(-self._waits[self._on_air], kind="stable")]
        waits = self._waits[places].clip(min=1)
        self._dots(axes, np.arange(len(places), dtype=float), waits, places)
        axes.axhline(LONG_WAIT, color=VERMILION, linestyle="--", linewidth=1)
        if len(places) <= MAX_BARS:
            self._name_links(axes, places)
        axes.set(
            xlabel="links, from the longest wait", ylabel="longest wait (frames)", yscale="log"
        )
        axes.set_ylim(0.7 * min(waits.min(), 100), 1.5 * max(waits.max(), LONG_WAIT))
        axes.yaxis.set_major_formatter("{x:,.0f}")

    def _dots(self, axes: Axes, x: Floats, y: Floats, places: Indices) -> None:
        axes.scatter(
            x,
            y,
            s=50 if len(places) <= MAX_BARS else 22 if len(places) < 500 else 6,
            c=[self.colors[place] for place in places],
            edgecolors="white",
            linewidths=0.3 * (len(places) < 500),
            rasterized=len(places) > _MAX_VECTOR_MARKS,
        )

    def _draw_graph(self, axes: Axes) -> None:
        layout, links = self._layout, self._result.links
        left, top, width, height = layout.box
        is_large = len(links) + len(layout.conflicts) > 5 * _MAX_VECTOR_MARKS
        lines = LineCollection(list(layout.points[layout.conflicts]), colors="#B9C1CE", zorder=1)
        lines.set(linewidth=0.8 if len(links) < 100 else 0.35, rasterized=is_large)
        axes.add_collection(lines)
        diameter = 2 * layout.radius * 290 / max(width, height)
        axes.scatter(
            layout.points[:, 0],
            layout.points[:, 1],
            s=diameter**2,
            c=self.colors,
            edgecolors=[GREY if color == NO_RATE else "white" for color in self.colors],
            linewidths=diameter / 25,
            rasterized=is_large,
        )
        if layout.fits_labels(link.id for link in links):
            levels = self.scale.levels(self._rates)
            for link, level, (x, y) in zip(links, levels, layout.points.tolist(), strict=True):
                color = "white" if level > 0.4 else BLACK
                place: dict[str, Any] = {"ha": "center", "va": "center_baseline"}
                axes.text(x, y, plain(link.id), color=color, size=0.42 * diameter, **place)
        axes.set(xlim=(left, left + width), ylim=(top + height, top), aspect="equal")
        axes.set_axis_off()
        scale = ScalarMappable(Normalize(*self.scale), LinearSegmentedColormap.from_list("", RAMP))
        axes.figure.colorbar(scale, ax=axes, label=self.scale_name.lower(), shrink=0.6)
