"""NumPy's .npy and .npz, with the sparse matrices that SciPy saves."""

import io
import math
import zipfile
from typing import Any

from bethemesh.errors import InputError
from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import Table
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.limits import MAX_CELLS, MAX_VERTICES, check_bytes, check_size
from bethemesh.topology.readers.arrays import choose, from_array

_MAGIC = b"\x93NUMPY"
_ADVICE = "Save a plain array of two dimensions; objects are never unpickled."


def recognises(source: Source) -> bool:
    data = source.data
    first_member = data[30 : 30 + int.from_bytes(data[26:28], "little")]
    return data.startswith(_MAGIC) or (data.startswith(b"PK") and first_member.endswith(b".npy"))


def read(source: Source) -> Draft | Table:
    import numpy as np
    from scipy import sparse

    reading = source.reading
    try:
        members = _members(source)
        shapes = {name: _shape(data, reading) for name, data in members.items()}
        if {"format", "shape", "data"} <= members.keys():
            matrix = sparse.load_npz(io.BytesIO(source.data))
            check_size(reading.source, max(matrix.shape), MAX_VERTICES, "vertices")
            if hasattr(matrix, "check_format"):  # before compiled code follows its indices
                matrix.check_format(full_check=True)
            return from_array(matrix, "the matrix", reading)
        name = choose(shapes, reading, _ADVICE)
        array = np.load(io.BytesIO(members[name]), allow_pickle=False)
        _doubt_small_square(array, reading)
        return from_array(array, name, reading)
    except InputError:
        raise
    except Exception:  # numpy and zipfile raise many kinds of error for a damaged file
        raise reading.error("this NumPy file is damaged. Save it again.") from None


def _members(source: Source) -> dict[str, bytes]:
    if source.data.startswith(_MAGIC):
        return {"the array": source.data}
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        check_bytes(source.reading.source, sum(member.file_size for member in archive.infolist()))
        return {name.removesuffix(".npy"): archive.read(name) for name in archive.namelist()}


def _shape(data: bytes, reading: Reading) -> tuple[int, ...]:
    """Return the shape of an array of real numbers, before any memory is set aside for it."""
    from numpy.lib import format as npy

    file = io.BytesIO(data)
    is_first_version = npy.read_magic(file) == (1, 0)
    header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, kind = header(file)
    check_size(reading.source, math.prod(shape), MAX_CELLS, "cells")
    return shape if kind.kind in "biuf" else ()


def _doubt_small_square(array: Any, reading: Reading) -> None:
    """Refuse a square so small that its rows could be edges or positions, unless it is clear."""
    import numpy as np

    n, columns = array.shape
    if n != columns or n > 3 or reading.format or reading.range_m:
        return
    diagonal = set(np.nan_to_num(array.diagonal()).tolist())
    zeros = np.nan_to_num(array) == 0
    even = len(diagonal) == 1 and ((zeros == zeros.T).all() or (array < 0).any())
    if not even and not np.isin(array, (0, 1)).all():
        raise reading.error(
            f"these {n} rows could be a matrix, edges or positions. Say which, with "
            "--format matrix, --format edges or a --range."
        )
