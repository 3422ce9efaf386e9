"""Arrays of numbers, whether MATLAB or NumPy saved them."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from bethemesh.errors import counted, listing, quote, suggestion
from bethemesh.topology.cells.table import Row, Table
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.limits import MAX_CONFLICTS, MAX_VERTICES, check_size
from bethemesh.topology.readers.matrix import connect_rows


def choose(arrays: Mapping[str, tuple[int, ...]], reading: Reading, advice: str) -> str:
    """Return the name of the array that is the network, going by each one's shape."""
    shapes = {name: shape for name, shape in arrays.items() if len(shape) == 2 and min(shape) > 1}
    if not shapes:
        raise reading.error(f"there is no numeric matrix. {advice}")
    square = [name for name, (rows, columns) in shapes.items() if rows == columns]
    narrow = [name for name, (_, columns) in shapes.items() if columns <= 3]
    choices = (square if reading.range_m is None else narrow) or list(shapes)
    if reading.sheet is None and len(choices) > 1:
        raise reading.error(f"{listing(choices)} could be the network. Pick one with --variable.")
    name = choices[0] if reading.sheet is None else reading.sheet
    if name not in shapes:
        raise reading.error(f"there is no matrix called {quote(name)}. {suggestion(name, shapes)}")
    check_size(reading.source, max(shapes[name]), MAX_VERTICES, "vertices")
    return name


def from_array(array: Any, name: str, reading: Reading) -> Draft | Table:
    """Return the graph of a square matrix, dense or sparse, or the table of a narrow array."""
    import numpy as np
    from scipy import sparse

    n, columns = array.shape
    dense = bool(isinstance(array, np.ndarray))
    as_rows = n != columns or reading.range_m or reading.format == "edges"
    if not dense:
        array.tocsc().check_format(full_check=True)
    elif columns <= 4 and reading.format != "matrix" and as_rows:
        cells = [[repr(x).removesuffix(".0") for x in row] for row in array.astype(float).tolist()]
        return Table(reading.source, [Row(*row) for row in enumerate(cells, 1)], unit="row")
    if n != columns:
        raise reading.error(
            f"{quote(name)} has {counted(n, 'row')} and {counted(columns, 'column')}. "
            "Save a square adjacency matrix, or one row for each position or edge."
        )
    count = np.count_nonzero(np.isfinite(array) & (array != 0)) if dense else array.nnz
    check_size(reading.source, (count - n) / 2, MAX_CONFLICTS, "edges")
    if dense:
        array = np.where(np.isfinite(array), array, 0)
        array = array.astype(np.float32 if array.dtype.itemsize < 8 else float)
    entries = sparse.csr_array(array)
    entries.sum_duplicates()
    entries.data[~np.isfinite(entries.data)] = 0
    entries.eliminate_zeros()
    # Single precision is widened by its digits, so that 0.9 still reaches a threshold of 0.9.
    data = entries.data.astype(str) if entries.dtype == np.float32 else entries.data
    places, values = entries.indices.tolist(), data.astype(float).tolist()
    draft = Draft(reading)
    draft.number_vertices(n)
    spans = pairwise(entries.indptr.tolist())
    connect_rows(draft, [dict(zip(places[a:b], values[a:b], strict=True)) for a, b in spans])
    return draft
