"""The maps of Freifunk: meshviewer.json, and the older graph.json."""

from bethemesh.topology.cells.attributes import Edge, Node, add_graph
from bethemesh.topology.cells.json_objects import (
    Object,
    by_place,
    edges_of,
    first_of,
    id_of,
    nodes_of,
    objects_of,
)
from bethemesh.topology.cells.source import Source
from bethemesh.topology.draft import Draft


def recognises(source: Source) -> bool:
    document = source.document
    first, link = first_of(document, "nodes"), first_of(document, "links")
    if "links" not in document:  # a list of nodes alone is of use only for its positions
        return "batadv" in document or ("nodeinfo" in first and source.reading.range_m is None)
    marked = "nodeinfo" in first or ("node_id" in first and "id" not in first)
    return "batadv" in document or (marked and (not link or "source" in link or "from" in link))


def read(source: Source) -> Draft:
    document, draft = source.document, Draft(source.reading, mesh=True)
    if isinstance(graph := document.get("batadv"), dict):
        add_graph(draft, *_batadv(graph, draft))
    elif "links" in document:
        add_graph(draft, nodes_of(document, "node_id", draft), edges_of(document, "links", draft))
    else:
        raise draft.reading.error(
            "this meshviewer file lists no links. Use the map's meshviewer.json or graph.json."
        )
    return draft


def _batadv(graph: Object, draft: Draft) -> tuple[list[Node], list[Edge]]:
    """Read the older graph.json, whose links give places in a list of interfaces."""
    interfaces: list[Node] = [
        (id_of(node, "node_id" if node.get("node_id") else "id", f"node {number}", draft), node)
        for number, node in enumerate(objects_of(graph, "nodes", draft), 1)
    ]
    edges = by_place(interfaces, edges_of(graph, "links", draft))
    if edges is None:
        raise draft.reading.error("a link points outside the list of nodes. Export it again.")
    marked = [(u, v, {**data, "type": "vpn"} if data.get("vpn") else data) for u, v, data in edges]
    return list(dict(interfaces).items()), marked
