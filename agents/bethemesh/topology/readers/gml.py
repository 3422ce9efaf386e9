"""GML, as the Topology Zoo and networkx write it."""

import re
from collections import Counter

from bethemesh.topology.cells.attributes import (
    from_networkx,
    note_repeated_nodes,
    parsed_by_networkx,
)
from bethemesh.topology.cells.source import Source
from bethemesh.topology.draft import Draft
from bethemesh.topology.limits import check_nesting

_START = re.compile(r"(?m)^[ \t]*graph\s*\[")
_BODY = r'''[^\[\]"]++|"[^"]*+"'''
_NODE = re.compile(rf'"[^"]*+"|\bnode\s*\[(?:{_BODY}|\[(?:{_BODY})*+\])*+\]')


def recognises(source: Source) -> bool:
    return _START.search(source.head) is not None


def read(source: Source) -> Draft:
    import networkx as nx

    text, reading = source.text, source.reading
    check_nesting(reading.source, text)
    text = _without_repeated_nodes(text, source.notices)
    # Few programs but networkx declare a multigraph, and it refuses repeated edges otherwise.
    text = _START.sub(r"\g<0> multigraph 1 ", text, count=1)
    graph = parsed_by_networkx(lambda: nx.parse_gml(text, label="id"), "GML", reading)
    return from_networkx(graph, reading, label="label")


def _without_repeated_nodes(text: str, notices: list[str]) -> str:
    """Blank each node that equals an earlier one, which networkx would refuse."""
    seen: Counter[str] = Counter()

    def once(match: re.Match[str]) -> str:
        if match[0].startswith('"'):
            return match[0]
        seen[words := " ".join(match[0].split())] += 1
        return match[0] if seen[words] == 1 else "\n" * match[0].count("\n")

    text = _NODE.sub(once, text)
    note_repeated_nodes(notices, seen.total() - len(seen))
    return text
