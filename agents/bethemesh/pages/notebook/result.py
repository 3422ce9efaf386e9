"""The result that programs get: the stored one, with ways to look at it."""

from pathlib import Path
from typing import TYPE_CHECKING, Self

from bethemesh.runfolder import result as stored
from bethemesh.runfolder.folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame


class RunResult(stored.RunResult):
    """What result.json holds. In a notebook it shows as a verdict, a graph and a table."""

    _path: Path | None = None

    @classmethod
    def of(cls, result: stored.RunResult, path: Path | None = None) -> Self:
        """`path` is where the run's folder is now, if it may have moved since the run."""
        shown = cls.model_construct(result.model_fields_set, **dict(result))
        shown._path = Path(path or result.folder).absolute()
        return shown

    def to_pandas(self) -> "DataFrame":
        """Return a table with a row for each link."""
        from bethemesh.pages.notebook.frames import links_frame

        return links_frame(self)

    def trace(self) -> "DataFrame":
        """Return a table with a row for each link and round, in order of round."""
        from bethemesh.pages.notebook.frames import trace_frame

        return trace_frame(RunFolder(self))

    def plot(self, *names: str, ax: "Axes | None" = None) -> "Figure":
        """Return the report's figures as one, or only those named, such as "y" or "rates".

        With `ax`, draw the one figure that is named there.
        """
        from bethemesh.pages.notebook.plots import plot_run

        return plot_run(RunFolder(self), self, names, ax)

    def _repr_html_(self) -> str:
        from bethemesh.pages.notebook.views import result_html

        return result_html(self, Path(self))

    def __fspath__(self) -> str:
        """A result stands for its folder wherever one is taken."""
        return str(self._path or self.folder)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, stored.RunResult) and dict(self) == dict(other)
