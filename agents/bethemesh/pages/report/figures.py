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

from bethemesh.analysis.arrays import Floats
from bethemesh.pages.envelope import Envelope
from bethemesh.pages.layout import Layout
from bethemesh.pages.report.course import Course
from bethemesh.pages.score import in_pairs
from bethemesh.pages.shades import NO_RATE, RAMP, scale_top, shades
from bethemesh.pages.style import BLACK, BLUE, GREY, ORANGE, VERMILION, plain, styled_figure
from bethemesh.runfolder.result import RunResult

LINES = 40
MAX_BARS = 30

_MAX_VECTOR_MARKS = 2000
_PALE = "#E4E8EE"
_TRACE_INCHES = (5.2, 2.9)
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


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
                figure.savefig(buffer, format=format, dpi=300, metadata=_UNDATED[format])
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
    """Wherever a link is drawn, its colour is that of its service rate."""

    def __init__(self, result: RunResult, course: Course, layout: Layout) -> None:
        self._result, self._course, self._layout = result, course, layout
        rates = np.array([np.nan if k.y is None else k.service_rate for k in result.links])
        self.top = scale_top(rates)
        self.colors = shades(rates, self.top)
        self._on_air = np.flatnonzero(~np.isnan(rates))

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
        if self._result.evaluation == "simulated":
            caption += " The rates are sampled; the table has their 95% intervals."
        return Plot("rates", "What links really get", caption, draw, (5.2, 4.2))

    def traces(self) -> list[Plot]:
        """Return the figures over rounds. A run of one round has none."""
        course = self._course
        if course.rounds < 2 or np.isnan(course.y.low).all():
            return []
        plots = [
            self._trace("y", "Intended rate", course.y),
            self._trace("r", "Intensity", course.r),
        ]
        rounds, real, intended = course.score
        sampled = f" At {len(rounds):,} of the rounds." if len(rounds) < course.rounds else ""
        if self._result.goal == "utility" and not np.isnan(intended).all():
            caption = "The service rates are those that each round's intensities would give."
            if np.isnan(real).all():
                caption = "Service rates are known for the last round only."
            plots.append(Plot("utility", "Utility", caption + sampled, self._draw_utility))
        elif not np.isnan(real).all():
            caption = f"The furthest that a service rate lies from its target.{sampled}"
            plots.append(Plot("error", "Worst error", caption, self._draw_error))
        if self._result.goal == "utility" and (course.change.high > 0).any():
            caption = "Over all links. It falls as the run converges, and stays up if it swings."
            plots.append(Plot("change", "Largest step", caption, self._draw_change))
        return plots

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
                color = GREY if self.colors[place] == NO_RATE else self.colors[place]
                low, high = envelope.low[:, place], envelope.high[:, place]
                if envelope.width == 1:
                    axes.plot(low, color=color, linewidth=0.9)
                else:
                    band(low, high, facecolor=(color, wash), edgecolor=color, linewidth=0.8)
            if symbol == "y":
                axes.set_ylim(0, 1.06 * np.nanmax(envelope.high))
            self._over_rounds(axes, f"{title.lower()} ${symbol}$")

        return Plot(symbol, title, caption, draw)

    def _draw_utility(self, axes: Axes) -> None:
        rounds, real, intended = self._course.score
        result = self._result
        if not np.isnan(real).all():
            _curve(axes, rounds, real, BLUE, "of service rates")
        elif result.utility is not None:
            last = self._course.rounds - 1
            axes.plot(
                last, result.utility, "o", color=BLUE, label="of service rates", clip_on=False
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

    def _draw_bars(self, axes: Axes) -> None:
        links = self._result.links
        places = sorted(self._on_air.tolist(), key=lambda place: links[place].service_rate)
        slots = np.arange(len(places))
        heights = [links[place].service_rate for place in places]
        axes.bar(slots, heights, 0.72, color=[self.colors[k] for k in places], label="service rate")
        intended = [links[place].y or 0.0 for place in places]
        axes.hlines(intended, slots - 0.45, slots + 0.45, VERMILION, label="intended $y$", lw=2)
        names = [plain(links[place].id, 18) for place in places]
        is_tight = len(names) * (max(map(len, names)) + 0.5) > 66
        axes.set_xticks(slots, names, rotation=90 * is_tight, size=9 if len(names) < 20 else 7.5)
        axes.set(xlabel="link", ylabel="share of time on the air")
        axes.grid(visible=False, axis="x")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)

    def _draw_histogram(self, axes: Axes) -> None:
        links = [self._result.links[place] for place in self._on_air]
        rates, intended = [link.service_rate for link in links], links[0].y or 0.0
        # An exact algorithm puts every link on the target, which leaves no range to divide.
        span = min(*rates, 0.95 * intended), max(*rates, 1.05 * intended)
        axes.hist(rates, bins=31, range=span, color=RAMP[2], rwidth=0.9, label="service rate")
        axes.axvline(intended, color=VERMILION, linewidth=2, label="intended $y$")
        axes.set(xlabel="share of time on the air", ylabel="links")
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)

    def _draw_scatter(self, axes: Axes) -> None:
        links = [self._result.links[place] for place in self._on_air]
        intended, real = np.array([(link.y, link.service_rate) for link in links]).T
        axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8, linestyle="--", zorder=1)
        axes.scatter(
            intended,
            real,
            s=22 if len(links) < 500 else 6,
            c=[self.colors[place] for place in self._on_air],
            edgecolors="white",
            linewidths=0.3 * (len(links) < 500),
            rasterized=len(links) > _MAX_VECTOR_MARKS,
        )
        limits = (0, 1.05 * max(intended.max(), real.max()))
        axes.set(xlabel="intended rate $y$", ylabel="service rate $s$", xlim=limits, ylim=limits)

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
            for link, (x, y) in zip(links, layout.points.tolist(), strict=True):
                color = "white" if link.service_rate > 0.4 * self.top else BLACK
                place: dict[str, Any] = {"ha": "center", "va": "center_baseline"}
                axes.text(x, y, plain(link.id), color=color, size=0.42 * diameter, **place)
        axes.set(xlim=(left, left + width), ylim=(top + height, top), aspect="equal")
        axes.set_axis_off()
        scale = ScalarMappable(Normalize(0, self.top), LinearSegmentedColormap.from_list("", RAMP))
        axes.figure.colorbar(scale, ax=axes, label="service rate", shrink=0.6)
