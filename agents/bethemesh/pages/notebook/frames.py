"""Tables as pandas has them. pandas is optional, and nothing else imports it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bethemesh.errors import BethemeshError
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult
from bethemesh.runfolder.trace import load_trace

if TYPE_CHECKING:
    from pandas import DataFrame


class NoPandasError(BethemeshError, ImportError):
    """A table was asked for where pandas is not installed."""


def frame(data: Sequence[Mapping[str, Any]] | Mapping[str, Any]) -> "DataFrame":
    """Return a table of records, or of columns. A column with no value at all holds NaN."""
    try:
        from pandas import DataFrame
    except ImportError:
        raise NoPandasError("Tables need pandas: pip install 'bethemesh[notebook]'.") from None
    table = DataFrame(data if isinstance(data, Mapping) else [dict(each) for each in data])
    empty = [name for name in table if len(table) and table[name].isna().all()]
    return table.astype(dict.fromkeys(empty, float))


def links_frame(result: RunResult) -> "DataFrame":
    return frame([{**dict(link), "relative_error": link.relative_error} for link in result.links])


def trace_frame(folder: RunFolder) -> "DataFrame":
    names = ["time_s", "y", "r", "overloaded", *["airtime"] * folder.settings.measures]
    if folder.settings.serve:
        rows = sorted(folder.rows(of_former_links=True), key=lambda each: each[1].round)
        columns = {name: [getattr(row, name) for _, row in rows] for name in ("round", *names)}
        return frame({"link": [link for link, _ in rows], **columns})
    trace = load_trace(folder)
    rounds, places = cells = np.nonzero(trace.copies)
    return frame(
        {
            "link": np.array(folder.topology.ids, dtype=object)[places],
            "round": rounds,
            **{name: getattr(trace, name)[cells] for name in names},
        }
    )
