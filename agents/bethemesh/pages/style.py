"""How every plot looks, and how it is saved."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, GREY, BLACK = "#CC79A7", "#56B4E9", "#777777", "#000000"
COLORS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK)
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
UNDATED: dict[str, Any] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
"""The formats of a figure, each with the metadata that keeps the date out of it."""
_DASHES = ("-", "--", "-.", ":")

_SETTINGS: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "axes.formatter.useoffset": False,
    "font.size": 9,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    "savefig.dpi": 150,
    "svg.hashsalt": "bethemesh",
    "text.parse_math": True,
    "text.usetex": False,
}


@contextmanager
def styled_figure(width: float = 6.4, height: float = 3.8) -> Iterator[Figure]:
    """Yield an empty figure, sized in inches. Draw and save it inside the block.

    The style lasts only that long, so a notebook's own plots keep theirs.
    """
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield Figure(figsize=(width, height), layout="constrained")


def series_style(index: int) -> dict[str, Any]:
    """Return a line's colour and dashes. The dashes change once the colours are used up."""
    lap, place = divmod(index, len(COLORS))
    return {"color": COLORS[place], "linestyle": _DASHES[lap % len(_DASHES)]}


def plain(text: str, limit: int = 60) -> str:
    """Return a user's text so that matplotlib draws it as it is, shortened to `limit`."""
    shown = "".join(c if c.isprintable() else " " for c in text)
    shown = shown if len(shown) <= limit else shown[: limit - 1] + "…"
    # A legend skips labels that start with "_", and "$" would start a formula.
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


def save_figure(figure: Figure, stem: Path) -> list[Path]:
    """Write `stem`.png and `stem`.pdf, and return their paths. Neither holds a date."""
    png, pdf = (stem.with_name(f"{stem.name}.{suffix}") for suffix in ("png", "pdf"))
    figure.savefig(png)
    figure.savefig(pdf, metadata=UNDATED["pdf"])
    return [png, pdf]
