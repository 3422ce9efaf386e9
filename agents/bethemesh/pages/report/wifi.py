"""Wi-Fi settings and their trial in ns-3, as the terminal and the report both show them."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, MaxNLocator

from bethemesh.errors import counted, quote
from bethemesh.pages.report.figures import Plot
from bethemesh.pages.style import BLACK, BLUE, GREY, ORANGE, VERMILION, plain
from bethemesh.runfolder.wifi import FLOOR, STARVED, Score, Trial, WifiLink, WifiResult, read_wifi

Row = dict[str, str]

_MAX_BARS = 12
_MAX_ROWS = 500
_MAX_WARNINGS = 3
_COLORS = {"tuned": BLUE, "equal": ORANGE, "stock": VERMILION}


class WifiSection(NamedTuple):
    verdict: str
    scores: list[Row]
    links: list[Row]
    remarks: list[str]
    plot: Plot | None


def wifi_section(folder: Path) -> WifiSection | None:
    """Return what the report says of Wi-Fi, if the run folder has settings."""
    if (result := read_wifi(folder)) is None:
        return None
    remarks = [
        common_settings(result),
        *result.notes,
        *result.warnings[:_MAX_WARNINGS],
    ]
    if len(result.warnings) > _MAX_WARNINGS or len(result.links) > _MAX_ROWS:
        remarks.append("Not every warning or link is shown here. wifi.json has them all.")
    links = link_rows(result, result.links[:_MAX_ROWS])
    return WifiSection(
        wifi_verdict(result), score_rows(result), links, remarks, goodput_plot(result)
    )


def wifi_verdict(result: WifiResult) -> str:
    trial, lone = result.ns3, result.lone_mbps
    if trial is None:
        return (
            f"The model predicts a geometric-mean goodput of {result.predicted.mean * lone:.3g} "
            f"Mb/s, and {result.predicted.worst * lone:.3g} Mb/s for the worst link. "
            f"A lone link gets {lone:.3g} Mb/s."
        )
    tuned, stock = trial.tuned, trial.stock
    sentences = [
        f"Over {trial.seconds:g} s in ns-3, the geometric-mean goodput is "
        f"{tuned.mean / stock.mean:.2f} times stock 802.11's, and "
        f"{tuned.mean / trial.equal.mean:.2f} times the best equal intensity's.",
        f"Stock starves {counted(stock.starved, 'link')}, and these settings "
        f"{tuned.starved or 'none'}.",
    ]
    if stock.total:
        change = tuned.total / stock.total - 1
        side = "below" if change < 0 else "above"
        sentences.append(f"Total throughput is {abs(change):.0%} {side} stock's.")
    errors = {k.id: k.goodput.tuned / k.target - 1 for k in result.links if k.target and k.goodput}
    if errors:
        worst = max(errors, key=lambda link: abs(errors[link]))
        sentences.insert(
            0, f"Link {quote(worst)} is furthest from its target: {errors[worst]:+.1%}."
        )
    return " ".join(sentences)


def common_settings(result: WifiResult) -> str:
    radio = result.hardware
    return (
        f"Every link has AIFSN {radio.aifsn} and RTS on, and sends packets of "
        f"{radio.packet_size:,} bytes at {radio.bit_rate:g} Mb/s."
    )


def score_rows(result: WifiResult) -> list[Row]:
    """Return the prediction and each contender of the trial as a row, if there was a trial."""
    if (trial := result.ns3) is None:
        return []

    def row(name: str, score: Score) -> Row:
        change = f"{score.total / trial.stock.total - 1:+.0%}" if trial.stock.total else ""
        return {
            "Mb/s": name,
            "geometric mean": f"{score.mean * result.lone_mbps:.2f}",
            "worst link": f"{score.worst * result.lone_mbps:.2f}",
            "starved": f"{score.starved:,}",
            "total": f"{score.total * result.lone_mbps:,.1f}",
            "vs stock": change,
        }

    measured = [row(label, getattr(trial, name)) for name, label in _labels(trial).items()]
    measured[-1]["vs stock"] = ""
    return [row("predicted", result.predicted), *measured]


def link_rows(result: WifiResult, links: Iterable[WifiLink]) -> list[Row]:
    """Return each link's settings, and its goodputs in Mb/s."""
    rows = []
    for link in links:
        goodputs = {"target": link.target, "predicted": link.predicted}
        if link.goodput:
            goodputs |= {"ns-3": link.goodput.tuned, "stock": link.goodput.stock}
        settings = {
            "link": link.id,
            "r": f"{link.r:.2f}",
            "CW": str(link.cw),
            "packets": str(link.frames),
            "TXOP µs": str(link.txop_us),
        }
        known = {name: share for name, share in goodputs.items() if share is not None}
        rows.append(settings | {k: f"{share * result.lone_mbps:.2f}" for k, share in known.items()})
    return rows


def goodput_plot(result: WifiResult) -> Plot | None:
    if (trial := result.ns3) is None:
        return None
    if len(result.links) <= _MAX_BARS:
        draw, caption = _draw_bars, "Every link always has packets to send."
    else:
        draw, caption = _draw_ranks, "Each curve has its own order of links, from worst to best."
    caption += f" A link under {STARVED:.0%} of a lone link's goodput counts as starved."
    return Plot("wifi", "Goodput in ns-3", caption, partial(draw, result, trial), (6.4, 3.6))


def _labels(trial: Trial) -> dict[str, str]:
    return {
        "tuned": "bethemesh",
        "equal": f"equal r = {trial.equal_r:.2f}",
        "stock": "stock 802.11",
    }


def _mbps(result: WifiResult, name: str) -> list[float]:
    return [getattr(link.goodput, name, 0.0) * result.lone_mbps for link in result.links]


def _draw_bars(result: WifiResult, trial: Trial, axes: Axes) -> None:
    places, width = np.arange(len(result.links)), 0.27
    for k, (name, label) in enumerate(_labels(trial).items()):
        lefts = places + (k - 1) * width
        axes.bar(lefts, _mbps(result, name), width, color=_COLORS[name], label=label)
    has_targets = all(link.target for link in result.links)
    marks = [(link.target or link.predicted) * result.lone_mbps for link in result.links]
    label = "target" if has_targets else "predicted"
    axes.hlines(marks, places - 1.5 * width, places - 0.5 * width, color=BLACK, label=label)
    names = [plain(link.id, 16) for link in result.links]
    if max(map(len, names)) * len(names) > 60:
        axes.set_xticks(places, names, rotation=35, ha="right")
    else:
        axes.set_xticks(places, names)
    axes.grid(axis="x", visible=False)
    axes.set(xlabel="Link", ylabel="Goodput (Mb/s)")
    axes.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1))


def _draw_ranks(result: WifiResult, trial: Trial, axes: Axes) -> None:
    lone, ranks = result.lone_mbps, np.arange(1, len(result.links) + 1)
    least = FLOOR * lone
    for k, (name, label) in enumerate(_labels(trial).items()):
        score: Score = getattr(trial, name)
        axes.plot(
            ranks,
            np.maximum(sorted(_mbps(result, name)), least),
            color=_COLORS[name],
            linewidth=2,
            zorder=5 - k,
            label=f"{label}: geometric mean {score.mean * lone:.1f} Mb/s, {score.starved} starved",
        )
    axes.axhspan(0.8 * least, STARVED * lone, color=GREY, alpha=0.12, linewidth=0)
    axes.text(ranks[-1], 0.9 * STARVED * lone, "starved ", color=GREY, ha="right", va="top")
    axes.set(yscale="log", xlim=(0, ranks[-1]), ylim=(0.8 * least, 1.2 * lone))
    axes.set(xlabel="Links, from the worst served to the best", ylabel="Goodput (Mb/s)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.legend(loc="lower right")
