"""The node-link JSON of networkx and D3."""

from bethemesh.errors import counted
from bethemesh.topology.cells.attributes import Node, add_graph, keys_of, lifted
from bethemesh.topology.cells.columns import find_roles
from bethemesh.topology.cells.json_objects import (
    Object,
    by_place,
    edges_of,
    first_of,
    nodes_of,
    objects_of,
)
from bethemesh.topology.cells.records import axes_of
from bethemesh.topology.cells.source import Source
from bethemesh.topology.draft import Draft


def recognises(source: Source) -> bool:
    """Claim a list of nodes beside one of edges by `source` and `target`, or with positions."""
    document = source.document
    nodes = document.get("nodes", "")
    if source.reading.sheet is not None or not _are_objects(nodes):
        return False
    if lists := [key for key in ("links", "edges") if key in document]:
        return all(_are_objects(document[key]) and _has_ends(document, key) for key in lists)
    if source.reading.range_m is None:
        return False
    return bool(axes_of(find_roles(keys_of(map(lifted, nodes or ())), source.reading.columns)))


def _are_objects(value: object) -> bool:
    return value is None or (isinstance(value, list) and all(isinstance(v, dict) for v in value))


def _has_ends(document: Object, key: str) -> bool:
    first = first_of(document, key)
    end = first.get("source", first.get("from"))
    if "target" not in first and "to" not in first and first.keys() - {"source", "from"}:
        return False
    return not first or not (end is None or isinstance(end, dict))


def read(source: Source) -> Draft:
    document, draft = source.document, Draft(source.reading)
    if isinstance(about := document.get("graph"), dict):
        draft.name = str(about.get("name") or "")
    draft.directed = document.get("directed") is True
    listed = objects_of(document, "nodes", draft)
    key = next((key for key in ("id", "name", "key") if listed and key in listed[0]), None)
    unnamed: list[Node] = [(str(place), node) for place, node in enumerate(listed)]
    nodes = nodes_of(document, key, draft) if key else unnamed

    lists = [key for key in ("links", "edges") if key in document]
    if len(lists) == 2 and document["links"] and document["edges"]:
        raise draft.reading.error('there are both "links" and "edges". Keep one of the lists.')
    if not lists and draft.reading.range_m is None:
        raise draft.reading.error(
            'there is no list of "links" or "edges". Add one, or give positions and a --range.'
        )
    edges = [edge for key in lists for edge in edges_of(document, key, draft)]
    names = {name for name, _ in nodes}
    strangers = any(u not in names or v not in names for u, v, _ in edges)
    if strangers and (placed := by_place(nodes, edges)):
        draft.notices.append(
            f"Took the ends of {counted(len(edges), 'edge')} as places in the list of nodes, "
            "counted from 0, as they are not ids."
        )
        edges = placed
    add_graph(draft, nodes, edges)
    return draft
