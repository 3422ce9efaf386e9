"""Every format that a file may have. A new one is a file beside this, and a line in a table."""

from typing import Protocol

from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import Table
from bethemesh.topology.draft import Draft
from bethemesh.topology.model import Topology
from bethemesh.topology.readers import (
    aligned_matrix,
    batman,
    cooja,
    dimacs,
    dot,
    geojson,
    gml,
    graphml,
    json_records,
    k7,
    matlab,
    meshviewer,
    native,
    netjson,
    networkx_edges,
    node_link,
    ns2,
    numpy_file,
    olsr,
    text_table,
    tossim,
    unread,
    xlsx,
)


class Reader(Protocol):
    def recognises(self, source: Source) -> bool: ...

    def read(self, source: Source) -> Draft | Table | Topology: ...


_BINARY: list[Reader] = [matlab, numpy_file, xlsx]

# These also reach the readers of dumps and JSON, whose files a plain table would misread.
_TABLE = ("edges", "adjlist", "matrix", "positions")

# In the order in which they are asked, each with the values of --format that select it.
_TEXT: list[tuple[Reader, tuple[str, ...]]] = [
    (cooja, _TABLE),
    (graphml, ("graphml",)),
    (dot, ("dot", *_TABLE)),
    (native, ("native",)),
    (gml, ("gml",)),
    (dimacs, ("dimacs",)),
    (k7, _TABLE),
    (olsr, _TABLE),
    (batman, _TABLE),
    (netjson, ("netjson", *_TABLE)),
    (meshviewer, ("meshviewer", *_TABLE)),
    (geojson, _TABLE),
    (node_link, ("node-link", *_TABLE)),
    (json_records, _TABLE),
    (ns2, _TABLE),
    (tossim, _TABLE),
    (networkx_edges, ("edges",)),
    (aligned_matrix, ("matrix",)),
    (text_table, _TABLE),
]


def reader_of(source: Source) -> Reader:
    """Return the reader that --format names, or else the first that recognises the content."""
    reading = source.reading
    unread.refuse_binary(source)
    for reader in _BINARY:
        if reader.recognises(source):
            return reader
    unread.refuse_text(source)
    *others, last = (each for each, names in _TEXT if reading.format in (None, *names))
    found = next((reader for reader in others if reader.recognises(source)), last)
    if reading.sheet is not None and found is not json_records:
        raise reading.error("this file has no sheets, arrays or lists to pick. Drop --sheet.")
    return found
