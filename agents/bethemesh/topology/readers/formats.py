"""Every format that a file may have. A new one is a file beside this, and a line in a table."""

from typing import Protocol

from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import Table
from bethemesh.topology.draft import Draft
from bethemesh.topology.model import Topology
from bethemesh.topology.readers import (
    dimacs,
    gml,
    graphml,
    matlab,
    meshviewer,
    native,
    netjson,
    networkx_edges,
    node_link,
    text_table,
    xlsx,
)


class Reader(Protocol):
    def recognises(self, source: Source) -> bool: ...

    def read(self, source: Source) -> Draft | Table | Topology: ...


_BINARY: list[Reader] = [matlab, xlsx]

# In the order in which they are asked, each with the values of --format that select it.
_TEXT: list[tuple[Reader, tuple[str, ...]]] = [
    (graphml, ("graphml",)),
    (native, ("native",)),
    (gml, ("gml",)),
    (dimacs, ("dimacs",)),
    (netjson, ("netjson",)),
    (meshviewer, ("meshviewer",)),
    (node_link, ("node-link",)),
    (networkx_edges, ("edges",)),
    (text_table, ("edges", "adjlist", "matrix", "positions")),
]

_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as plain .xlsx or CSV",
    b"\x93NUMPY": "a NumPy array. Save it with numpy.savetxt",
    b"%%MatrixMarket": "a Matrix Market file. Save it with scipy.io.savemat",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`",
    b"%PDF": "a PDF document. Give the data that it was made from",
}


def reader_of(source: Source) -> Reader:
    """Return the reader that --format names, or else the first that recognises the content."""
    reading = source.reading
    for start, what in _NOT_READ.items():
        if source.data.startswith(start):
            raise reading.error(f"this is {what}.")
    for reader in _BINARY:
        if reader.recognises(source):
            return reader
    if reading.sheet is not None:
        raise reading.error("only a workbook or a MATLAB file has parts to pick. Drop --sheet.")
    *others, last = (each for each, names in _TEXT if reading.format in (None, *names))
    return next((reader for reader in others if reader.recognises(source)), last)
