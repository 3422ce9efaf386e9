"""JSON, and the lists of nodes and edges that its graph formats have in common."""

import json
import re
from collections import Counter
from typing import Any

from bethemesh.errors import InputError, quote
from bethemesh.topology.cells.attributes import Edge, Node
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.limits import check_nesting

Object = dict[str, Any]

JSON_START = re.compile(r'\{\s*["}\n]|\[\s*[\[{\]]')


def parse_json(text: str, reading: Reading) -> Object:
    def unique(members: list[tuple[str, Any]]) -> Object:
        if len(made := dict(members)) < len(members):
            [(key, _)] = Counter(key for key, _ in members).most_common(1)
            raise reading.error(f"the key {quote(key)} is twice in one object. Keep one.")
        return made

    check_nesting(reading.source, text)
    try:
        document = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{reading.source}, line {error.lineno}, column {error.colno}: not valid JSON "
            f"({error.msg}). Correct it, or export the file again."
        ) from None
    except InputError:
        raise
    except ValueError:
        raise reading.error("a number has thousands of digits. Correct it.") from None
    if not isinstance(document, dict):
        raise reading.error('this JSON is not a graph. Give an object with "nodes" and "links".')
    return document


def by_place(nodes: list[Node], edges: list[Edge]) -> list[Edge] | None:
    """Return the edges with their ends looked up in the list of nodes, if all are places in it."""
    ends = [(data.get("source"), data.get("target"), data) for *_, data in edges]
    valid = [
        (nodes[u][0], nodes[v][0], data)
        for u, v, data in ends
        if type(u) is int and type(v) is int and 0 <= min(u, v) <= max(u, v) < len(nodes)
    ]
    return valid if len(valid) == len(edges) else None


def objects_of(graph: Object, key: str, draft: Draft) -> list[Object]:
    value = graph.get(key)
    if value is None and key in graph:  # how Go writes an empty list
        return []
    if not isinstance(value, list) or not all(isinstance(entry, dict) for entry in value):
        raise draft.reading.error(
            f'there is no list of objects called "{key}". '
            "JSON must be NetJSON, meshviewer or node-link data."
        )
    return value


def nodes_of(graph: Object, key: str, draft: Draft) -> list[Node]:
    return [
        (id_of(node, key, f"node {number}", draft), node)
        for number, node in enumerate(objects_of(graph, "nodes", draft), 1)
    ]


def edges_of(graph: Object, key: str, draft: Draft) -> list[Edge]:
    edges: list[Edge] = []
    for number, edge in enumerate(objects_of(graph, key, draft), 1):
        ends = ("from", "to") if "from" in edge and "source" not in edge else ("source", "target")
        u, v = (id_of(edge, end, f"edge {number}", draft) for end in ends)
        edges.append((u, v, edge))
    return edges


def id_of(entry: Object, key: str, where: str, draft: Draft) -> str:
    value = entry.get(key)
    if isinstance(value, list):  # a tuple, as networkx names the nodes of a grid
        return str(tuple(value))
    if type(value) not in (str, int, float):
        raise InputError(f'{draft.reading.source}, {where}: "{key}" must be text or a number.')
    return str(value)
