"""The node-link JSON of networkx and D3."""

from bethemesh.errors import counted
from bethemesh.topology.cells.attributes import Edge, Node, add_graph
from bethemesh.topology.cells.json_objects import (
    Object,
    by_place,
    edges_of,
    nodes_of,
    objects_of,
)
from bethemesh.topology.cells.source import Source
from bethemesh.topology.draft import Draft


def recognises(source: Source) -> bool:
    return source.is_json


def read(source: Source) -> Draft:
    draft = Draft(source.reading)
    add_graph(draft, *_graph(source.document, draft))
    return draft


def _graph(document: Object, draft: Draft) -> tuple[list[Node], list[Edge]]:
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
        return nodes, placed
    return nodes, edges
