"""Figures that show themselves in a notebook, whether or not pyplot was ever imported."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bethemesh.errors import InputError, quote, suggestion
from bethemesh.pages.layout import lay_out
from bethemesh.pages.report.course import course_of
from bethemesh.pages.report.figures import Figures
from bethemesh.pages.style import styled_figure
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult

_PANEL_INCHES = (5.2, 3.4)


class _ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        with styled_figure():
            self.savefig(image := BytesIO(), format="png", dpi=100)
        return image.getvalue()


@contextmanager
def shown_figure(width: float, height: float) -> Iterator[Figure]:
    """Like `styled_figure`, for a figure that is handed to the user."""
    with styled_figure():
        yield _ShownFigure(figsize=(width, height), layout="constrained")


def plot_run(folder: RunFolder, result: RunResult, names: Sequence[str], ax: Axes | None) -> Figure:
    figures = Figures(result, course_of(folder, result), lay_out(folder.topology))
    plots = {
        each.name: each for each in (figures.graph(), figures.rates(), *figures.traces()) if each
    }
    for name in names:
        if name not in plots:
            raise InputError(
                f"This run has no figure {quote(str(name))}. {suggestion(str(name), plots)}"
            )
    if ax is not None:
        if len(names) != 1:
            raise InputError('Name the one figure to draw on these axes, as in plot("y", ax=ax).')
        plots[names[0]].draw(ax)
        return ax.figure.figure

    chosen = [plots[name] for name in names or plots]
    columns = min(len(chosen), 2)
    rows = -(-len(chosen) // columns)
    with shown_figure(columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1]) as figure:
        for place, plot in enumerate(chosen, 1):
            axes = figure.add_subplot(rows, columns, place)
            plot.draw(axes)
            # Legends and events stand between the axes and the title.
            axes.set_title(plot.title, pad=28 if axes.axison else 6, weight="bold")
    return figure
