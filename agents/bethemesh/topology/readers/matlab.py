"""MATLAB files."""

import io
import subprocess
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from bethemesh.errors import InputError, counted, listing, quote, suggestion
from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import Row, Table
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.limits import MAX_CELLS, MAX_CONFLICTS, MAX_VERTICES, check_size
from bethemesh.topology.readers.matrix import connect_rows


def recognises(source: Source) -> bool:
    return source.data.startswith(b"MATLAB ") and source.data[126:128] in (b"IM", b"MI")


def read(source: Source) -> Draft | Table:
    """Return the adjacency matrix in a .mat file, or the table of a variable that is not square."""
    from scipy import io as matlab

    data, reading = source.data, source.reading
    file: Any = io.BytesIO(data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", matlab.matlab.MatReadWarning)
            name = _variable(matlab.whosmat(file), reading)
            _try_in_another_process(data, name)
            array = matlab.loadmat(file, variable_names=[name])[name]
        return _from_array(array, name, reading)
    except InputError:
        raise
    except Exception:  # scipy raises many kinds of error for a damaged file
        raise reading.error(
            "this MATLAB file is damaged, or in version 7.3. Save it with save(..., '-v7')."
        ) from None


def _try_in_another_process(data: bytes, name: str) -> None:
    """SciPy's compiled reader can crash on a damaged file, which no handler here could catch."""
    trial = (
        "import io, sys, scipy.io; "
        "scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()), variable_names=sys.argv[1:])"
    )
    command = [sys.executable, "-P", "-c", trial, name]
    if subprocess.run(command, input=data, capture_output=True, check=False).returncode < 0:
        raise ValueError("the reader crashed")


def _variable(variables: Sequence[tuple[str, tuple[int, ...], str]], reading: Reading) -> str:
    numeric = ("double", "single", "logical", "sparse", "int", "uint")
    shapes = {
        name: shape
        for name, shape, kind in variables
        if kind.startswith(numeric) and len(shape) == 2 and min(shape) > 1
    }
    if not shapes:
        raise reading.error("there is no numeric matrix. Save one outside any struct or cell.")
    square = [name for name, (rows, columns) in shapes.items() if rows == columns]
    narrow = [name for name, (_, columns) in shapes.items() if columns <= 3]
    choices = (square if reading.range_m is None else narrow) or list(shapes)
    if reading.sheet is None and len(choices) > 1:
        raise reading.error(f"{listing(choices)} could be the network. Pick one with --variable.")
    name = choices[0] if reading.sheet is None else reading.sheet
    if name not in shapes:
        raise reading.error(f"there is no matrix called {quote(name)}. {suggestion(name, shapes)}")
    rows, columns = shapes[name]
    check_size(reading.source, max(rows, columns), MAX_VERTICES, "vertices")
    if not any(found == name and kind in ("sparse", "logical") for found, _, kind in variables):
        check_size(reading.source, rows * columns, MAX_CELLS, "cells")
    return name


def _from_array(array: Any, name: str, reading: Reading) -> Draft | Table:
    import numpy as np
    from scipy import sparse

    n, columns = array.shape
    dense = bool(isinstance(array, np.ndarray))
    if not dense:
        array.tocsc().check_format(full_check=True)
    elif columns <= 4 and reading.format != "matrix" and (n != columns or reading.range_m):
        cells = [[repr(x).removesuffix(".0") for x in row] for row in array.astype(float).tolist()]
        return Table(reading.source, [Row(*row) for row in enumerate(cells, 1)], unit="row")
    if n != columns:
        raise reading.error(
            f"{quote(name)} has {counted(n, 'row')} and {counted(columns, 'column')}. "
            "Save a square adjacency matrix, or one row for each position or edge."
        )
    count = np.count_nonzero(array) if dense else array.nnz
    check_size(reading.source, (count - n) / 2, MAX_CONFLICTS, "edges")
    entries = sparse.csr_array(array, dtype=float)
    entries.data[~np.isfinite(entries.data)] = 0
    entries.eliminate_zeros()
    draft = Draft(reading)
    draft.number_vertices(n)
    connect_rows(draft, entries.tolil().rows.tolist(), set(np.unique(entries.data).tolist()))
    return draft
