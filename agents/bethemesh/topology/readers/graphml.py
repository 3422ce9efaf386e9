"""GraphML."""

import re
from collections import Counter

from bethemesh.errors import counted
from bethemesh.topology.cells.attributes import note_repeated_nodes, parsed_by_networkx
from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.xml_elements import elements
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.model import Topology
from bethemesh.topology.readers.networkx_graph import read_graph


def recognises(source: Source) -> bool:
    return re.match(r"<[?!]|<(\w+:)?graphml|<\w+[ >].*(</|xmlns)", source.head) is not None


def read(source: Source) -> Draft | Topology:
    import networkx as nx

    text, reading = source.text.lstrip(), source.reading
    _inspect_xml(text, reading, source.notices)
    graph = parsed_by_networkx(
        lambda: nx.parse_graphml(text, force_multigraph=True), "GraphML", reading
    )
    return read_graph(graph, reading)


def _inspect_xml(text: str, reading: Reading, notices: list[str]) -> None:
    """Refuse what networkx would expand without bound, or read only in part."""
    tags: Counter[str] = Counter()
    nodes: dict[str | None, str] = {}
    for tag, element in elements(text, reading):
        tags[tag] += 1
        if tag == "node":
            content = repr([(sorted(e.items()), (e.text or "").strip()) for e in element.iter()])
            name = element.get("id")
            if name is None or nodes.setdefault(name, content) != content:
                raise reading.error(f"node {tags[tag]} has no id of its own. Give it one.")
        elif tag == "edge" and not {"source", "target"} <= set(element.attrib):
            raise reading.error(f"edge {tags[tag]} lacks a source or a target. Add it.")
        if tag in ("node", "edge"):
            element.clear()
    note_repeated_nodes(notices, tags["node"] - len(nodes))
    if not tags["graphml"]:
        raise reading.error("this XML is not GraphML. Export the network as GraphML.")
    if tags["graph"] != 1:
        raise reading.error(
            f"it holds {counted(tags['graph'], 'graph')}, counting groups of nodes. "
            "Save one graph, without groups."
        )
