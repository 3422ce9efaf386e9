"""The comparison that programs get, with ways to look at it."""

from base64 import b64encode
from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING

from bethemesh.experiments import compare
from bethemesh.pages.notebook.frames import frame
from bethemesh.pages.notebook.views import table_html

if TYPE_CHECKING:
    from pandas import DataFrame


class Comparison(compare.Comparison):
    """What compare.json holds. In a notebook it shows as its plot."""

    def to_pandas(self) -> "DataFrame":
        """Return a table with a row for each algorithm and seed."""
        return frame([asdict(trial) for trial in self.trials])

    def _repr_html_(self) -> str:
        view = table_html(
            f"{', '.join(self.by_algorithm())} on {self.topology}", (), (), self.warnings
        )
        with suppress(OSError):
            image = b64encode((self.folder / "compare.png").read_bytes()).decode()
            view += f'<img width="800" alt="The comparison" src="data:image/png;base64,{image}">'
        return view
