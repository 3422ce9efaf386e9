"""GraphML."""

import io
import re
from collections import Counter
from typing import TYPE_CHECKING

from bethemesh.errors import counted
from bethemesh.topology.cells.attributes import parsed_by_networkx
from bethemesh.topology.cells.source import Source
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.limits import check_depth
from bethemesh.topology.model import Topology
from bethemesh.topology.readers.networkx_graph import read_graph

if TYPE_CHECKING:
    pass


def recognises(source: Source) -> bool:
    return re.match(r"<[?!]|<(\w+:)?graphml|<\w+[ >].*(</|xmlns)", source.head) is not None


def read(source: Source) -> Draft | Topology:
    import networkx as nx

    text, reading = source.text.lstrip(), source.reading
    _inspect_xml(text, reading)
    graph = parsed_by_networkx(
        lambda: nx.parse_graphml(text, force_multigraph=True), "GraphML", reading
    )
    return read_graph(graph, reading)


def _inspect_xml(text: str, reading: Reading) -> None:
    """Refuse what networkx would expand without bound, or read only in part."""
    from defusedxml import DefusedXmlException, ElementTree

    depth = 0
    tags: Counter[str] = Counter()
    nodes: set[str | None] = set()
    try:
        for event, element in ElementTree.iterparse(io.StringIO(text), ("start", "end")):
            depth += 1 if event == "start" else -1
            check_depth(reading.source, depth)
            if event == "start":
                continue
            tag = element.tag.rpartition("}")[2]
            tags[tag] += 1
            if tag == "node":
                if (name := element.get("id")) is None or name in nodes:
                    raise reading.error(f"node {tags[tag]} has no id of its own. Give it one.")
                nodes.add(name)
            elif tag == "edge" and not {"source", "target"} <= set(element.attrib):
                raise reading.error(f"edge {tags[tag]} lacks a source or a target. Add it.")
            element.clear()
    except DefusedXmlException:
        raise reading.error(
            "it declares XML entities, which are refused as they can expand without bound. "
            "Remove the DOCTYPE."
        ) from None
    except ElementTree.ParseError as error:
        raise reading.error(f"not valid XML ({error}). Export the file again.") from None
    if not tags["graphml"]:
        raise reading.error("this XML is not GraphML. Export the network as GraphML.")
    if tags["graph"] != 1:
        raise reading.error(
            f"it holds {counted(tags['graph'], 'graph')}, counting groups of nodes. "
            "Save one graph, without groups."
        )
