"""Rows of a trace, as one array for each field."""

from collections.abc import Mapping, Sequence
from math import isnan
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bethemesh.protocol.messages import Row
from bethemesh.runfolder.rows import transposed

_TYPES = np.intp, np.intp, float, float, float, object, bool, float


class Chunk(NamedTuple):
    """NaN stands for None."""

    link: NDArray[np.intp]
    """Each row's link, as its place in the topology."""
    round: NDArray[np.intp]
    time_s: NDArray[np.float64]
    y: NDArray[np.float64]
    r: NDArray[np.float64]
    lags: NDArray[np.object_]
    overloaded: NDArray[np.bool_]
    airtime: NDArray[np.float64]

    @classmethod
    def of(cls, rows: Sequence[tuple[str, Row]], places: Mapping[str, int]) -> Self:
        links, *fields = transposed(rows)
        columns = zip((map(places.__getitem__, links), *fields), _TYPES, strict=True)
        return cls(*(np.fromiter(column, kind, len(rows)) for column, kind in columns))

    @classmethod
    def joined(cls, chunks: Sequence["Chunk"]) -> Self:
        return cls(*map(np.concatenate, zip(cls.of((), {}), *chunks, strict=True)))

    def rows_at(self, places: NDArray[np.intp]) -> list[Row]:
        def known(value: float) -> float | None:
            return None if isnan(value) else value

        fields = zip(*(column[places].tolist() for column in self[1:]), strict=True)
        return [
            Row(round, time_s, known(y), known(r), lags, overloaded, known(airtime))
            for round, time_s, y, r, lags, overloaded, airtime in fields
        ]
