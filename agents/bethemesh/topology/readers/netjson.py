"""NetJSON: a NetworkGraph, or a collection of them."""

from bethemesh.topology.cells.attributes import Edge, Node, add_graph
from bethemesh.topology.cells.json_objects import edges_of, nodes_of, objects_of
from bethemesh.topology.cells.source import Source
from bethemesh.topology.draft import Draft


def recognises(source: Source) -> bool:
    document = source.document
    typed = str(document.get("type")).casefold() in ("networkgraph", "networkcollection")
    return typed or {"protocol", "metric"} <= document.keys()


def read(source: Source) -> Draft:
    document, draft = source.document, Draft(source.reading, mesh=True)
    graphs = [document]
    if "collection" in document:
        members = objects_of(document, "collection", draft)
        graphs = [graph for graph in members if graph.get("type") == "NetworkGraph"]
        if len(graphs) > 1:
            draft.notices.append(f"Joined the collection's {len(graphs):,} graphs into one.")
    nodes: list[Node] = []
    edges: list[Edge] = []
    for graph in graphs:
        draft.name = draft.name or str(graph.get("label") or "")
        earlier = {name for name, _ in nodes}
        nodes += [node for node in nodes_of(graph, "id", draft) if node[0] not in earlier]
        links = edges_of(graph, "links", draft)
        if str(graph.get("metric")).casefold() == "etx" and draft.reading.uses_quality:
            links = [(u, v, {"etx": data.get("cost"), **data}) for u, v, data in links]
        edges += links

    # A link may name a router by any of its addresses.
    owner = {
        str(address): name
        for name, node in nodes
        if isinstance(addresses := node.get("local_addresses"), list)
        for address in addresses
    } | {name: name for name, _ in nodes}
    add_graph(draft, nodes, [(owner.get(u, u), owner.get(v, v), data) for u, v, data in edges])
    return draft
