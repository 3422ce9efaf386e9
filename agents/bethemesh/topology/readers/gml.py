"""GML, as the Topology Zoo and networkx write it."""

import re
from typing import TYPE_CHECKING

from bethemesh.topology.cells.attributes import from_networkx, parsed_by_networkx
from bethemesh.topology.cells.source import Source
from bethemesh.topology.draft import Draft
from bethemesh.topology.limits import check_nesting

if TYPE_CHECKING:
    pass
_START = re.compile(r"(?m)^[ \t]*graph\s*\[")


def recognises(source: Source) -> bool:
    return _START.search(source.head) is not None


def read(source: Source) -> Draft:
    import networkx as nx

    text, reading = source.text, source.reading
    check_nesting(reading.source, text)
    # Few programs but networkx declare a multigraph, and it refuses repeated edges otherwise.
    text = _START.sub(r"\g<0> multigraph 1 ", text, count=1)
    graph = parsed_by_networkx(lambda: nx.parse_gml(text, label="id"), "GML", reading)
    return from_networkx(graph, reading, label="label")
