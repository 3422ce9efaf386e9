"""A whole trace as arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bethemesh.errors import InputError
from bethemesh.protocol.model import MAX_ROUNDS
from bethemesh.runfolder.chunk import Chunk
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.rows import HEADER, MEASURED_HEADER, link_cell
from bethemesh.runfolder.store import TraceStore

MAX_CELLS = 100_000_000

_CHUNK_BYTES = 1 << 22
_CHUNK_ROWS = 50_000
_KEPT_ROWS = 1_000_000
_ROW = np.dtype(
    {
        "names": MEASURED_HEADER.strip().split(","),
        "formats": ["U2", int, int, float, float, float, object, "U1", float],
    }
)


@dataclass(frozen=True)
class Trace:
    """Arrays of shape (rounds, links), in the topology's order. NaN marks what is absent."""

    time_s: NDArray[np.float64]
    y: NDArray[np.float64]
    """NaN also where the link was off the air."""
    r: NDArray[np.float64]
    overloaded: NDArray[np.bool_]
    copies: NDArray[np.int32]
    """How many rows the file has for the cell. A sound trace has one."""
    lags: dict[tuple[str, int], str]
    """By link and round, where a row has any."""
    airtime: NDArray[np.float64]
    """What the link measured during the round, while its radio held the r of the round before."""


class KeepingStore(TraceStore):
    """Fills a new folder, and spares its reader the parsing of a trace that fits in memory."""

    def __init__(self, folder: RunFolder) -> None:
        super().__init__(folder)
        self._kept: list[Chunk] = []
        self._room = _KEPT_ROWS

    def __exit__(self, *error: object) -> None:
        super().__exit__(*error)
        if self._room >= 0 and not any(error):
            self._folder.kept_rows = Chunk.joined(self._kept)

    def _flush(self, sync: bool) -> None:
        self._room -= len(self._held)
        if self._room < 0:
            self._kept.clear()
        else:
            self._kept.append(Chunk.of(self._held, self._folder.topology.index))
        super()._flush(sync)


def load_trace(folder: RunFolder) -> Trace:
    ids, width = folder.topology.ids, len(folder.topology)
    rows = Chunk.joined(list(row_chunks(folder)))
    cells = rows.round * width + rows.link
    rounds = int(cells.max(initial=-1)) // width + 1
    if rounds * width > MAX_CELLS:
        raise InputError(
            f"{folder.trace_path} spans {rounds:,} rounds of {width:,} links, and at most "
            f"{MAX_CELLS:,} values fit in memory at once."
        )
    table = np.full((5, rounds * width), nan)
    table[:, cells] = rows.time_s, rows.y, rows.r, rows.overloaded, rows.airtime
    times, ys, rs, flags, airtime = table.reshape(5, rounds, width)
    copies = np.bincount(cells, minlength=rounds * width).astype(np.int32)
    is_stale = rows.lags != ""
    stale = zip(*(k[is_stale].tolist() for k in (rows.link, rows.round, rows.lags)), strict=True)
    lags = {(ids[place], round): text for place, round, text in stale}
    return Trace(times, ys, rs, flags == 1, copies.reshape(rounds, width), lags, airtime)


def row_chunks(folder: RunFolder) -> Iterator[Chunk]:
    """Yield the rows in the order stored."""
    if folder.kept_rows is not None:
        yield folder.kept_rows
        return
    taken = 0
    try:
        for chunk in _read_in_bulk(folder):
            taken += len(chunk.link)
            yield chunk
    except (OSError, ValueError):
        # Line by line is several times slower, but names any damage.
        rest = islice(folder.rows(), taken, None)
        while rows := list(islice(rest, _CHUNK_ROWS)):
            yield Chunk.of(rows, folder.topology.index)


def _read_in_bulk(folder: RunFolder) -> Iterator[Chunk]:
    """Parse with numpy's reader. Raise ValueError at anything that we would not have written."""
    places = {link_cell(link): place for link, place in folder.topology.index.items()}
    columns: dict[int | str, Any] = {1: places.__getitem__}
    with folder.trace_path.open(encoding="utf-8-sig") as file:
        if (header := file.readline()) not in (HEADER, MEASURED_HEADER):
            raise ValueError
        unmeasured, is_whole = "\n" if header == HEADER else ",\n", True
        while is_whole and (text := file.read(_CHUNK_BYTES) + file.readline()):
            # A line without its end is still being written, or was torn by a kill.
            is_whole, text = text.endswith("\n"), text[: text.rfind("\n") + 1]
            if not text:
                break
            off_air = text.count(",,,,")
            lines = text.replace(",,,,", ",nan,nan,,").replace(unmeasured, ",nan\n").split("\n")
            rows = np.loadtxt(
                lines,
                _ROW,
                comments=None,
                delimiter=",",
                converters=columns,
                ndmin=1,
                encoding=None,
            )
            numbers = [rows["time_s"], rows["y"], rows["r"]]
            is_sound = (
                (rows["format"] == "1").all()
                and ((rows["round"] >= 0) & (rows["round"] <= MAX_ROUNDS)).all()
                and np.count_nonzero(~np.isfinite(numbers)) == 2 * off_air
                and not ((rows["airtime"] < 0) | (rows["airtime"] > 1)).any()
            )
            if not is_sound:
                raise ValueError
            chunk = Chunk(*(rows[name] for name in Chunk._fields))
            yield chunk._replace(overloaded=rows["overloaded"] == "1")
