"""`bethemesh topology --plot`: a conflict graph as it was read."""

from io import BytesIO
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from bethemesh.errors import InputError, counted
from bethemesh.pages.layout import Layout, lay_out
from bethemesh.pages.style import BLUE, GREY, UNDATED, VERMILION, plain, styled_figure
from bethemesh.topology.limits import printable
from bethemesh.topology.model import Topology

_MOST_LABELS = 60
_MOST_VECTOR_MARKS = 10_000


def plot_topology(topology: Topology, path: Path) -> None:
    """Draw a dot for each link and a line for each conflict, in the format that `path` names."""
    name, format = printable(str(path)), path.suffix.lower().removeprefix(".")
    if format not in UNDATED:
        raise InputError(
            f"{name}: the name does not say which format to draw. End it in .png, .pdf or .svg."
        )
    layout, content = lay_out(topology), BytesIO()
    _, _, width, height = layout.box
    with styled_figure(7, 1.2 + 6 * min(1, max(0.25, height / width))) as figure:
        axes = figure.add_subplot()
        _draw(axes, topology, layout)
        figure.suptitle(plain(topology.name or "Topology"), weight="bold")
        axes.set_title(_caption(topology, layout), color=GREY)
        figure.savefig(content, format=format, metadata=UNDATED[format], bbox_inches="tight")
    try:
        path.write_bytes(content.getvalue())
    except OSError as error:
        raise InputError(
            f"{name}: cannot be written ({error.strerror}). Choose another path."
        ) from None


def _draw(axes: Axes, topology: Topology, layout: Layout) -> None:
    left, top, width, height = layout.box
    is_large = len(topology) + len(layout.conflicts) > _MOST_VECTOR_MARKS
    lines = LineCollection(list(layout.points[layout.conflicts]), colors="#9AA5B5", zorder=1)
    lines.set(linewidth=0.9 if len(layout.conflicts) < 300 else 0.35, rasterized=is_large)
    axes.add_collection(lines)
    diameter = min(11.0, max(1.5, 0.7 * layout.radius))
    colors = [BLUE if link.neighbors else VERMILION for link in topology.links]
    x, y = layout.points.T
    axes.scatter(x, y, s=diameter**2, c=colors, linewidths=0, rasterized=is_large)
    if len(topology) <= _MOST_LABELS:
        for name, point in zip(topology.ids, layout.points.tolist(), strict=True):
            axes.annotate(
                _shortened(name),
                point,
                (0, diameter / 2 + 2),
                textcoords="offset points",
                ha="center",
                size=8 if len(topology) <= 20 else 6,
                path_effects=[withStroke(linewidth=2, foreground="white")],
            )
    axes.set(xlim=(left, left + width), ylim=(top + height, top), aspect="equal")
    axes.set_axis_off()


def _shortened(name: str) -> str:
    """Keep both ends of a long id, since addresses differ at the end."""
    return plain(name if len(name) <= 36 else f"{name[:17]}…{name[-18:]}")


def _caption(topology: Topology, layout: Layout) -> str:
    first = f"{counted(len(topology), 'link')} (dots) and "
    first += f"{counted(topology.conflict_count, 'conflict')} (lines"
    sampled = len(layout.conflicts) < topology.conflict_count
    first += f", of which {len(layout.conflicts):,} are drawn)" if sampled else ")"
    if alone := sum(not link.neighbors for link in topology.links):
        first += f"; {alone:,} without a conflict, in orange"
    placed = "at their positions" if layout.is_given else "by their conflicts, not by position"
    return f"{first}\nThe links are placed {placed}."
