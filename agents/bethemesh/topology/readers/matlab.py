"""MATLAB files."""

import io
import math
import subprocess
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from bethemesh.errors import InputError
from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import Table
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.limits import MAX_CELLS, check_size
from bethemesh.topology.readers.arrays import choose, from_array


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
        return from_array(array, name, reading)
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
    shapes = {name: shape for name, shape, kind in variables if kind.startswith(numeric)}
    name = choose(shapes, reading, "Save one outside any struct or cell.")
    if not any(found == name and kind in ("sparse", "logical") for found, _, kind in variables):
        check_size(reading.source, math.prod(shapes[name]), MAX_CELLS, "cells")
    return name
