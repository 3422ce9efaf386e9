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
_VALUE = re.compile(r"\S")


def parse_json(text: str, reading: Reading) -> Any:
    """Return the value in `text`, or a list of them if one follows another, as in JSON Lines."""

    def unique(members: list[tuple[str, Any]]) -> Object:
        if len(made := dict(members)) < len(members):
            [(key, _)] = Counter(key for key, _ in members).most_common(1)
            raise reading.error(f"the key {quote(key)} is twice in one object. Keep one.")
        return made

    check_nesting(reading.source, text)
    values: list[Any] = []
    try:
        decoder, end = json.JSONDecoder(object_pairs_hook=unique), 0
        while (more := _VALUE.search(text, end)) or not values:
            value, end = decoder.raw_decode(text, more.start() if more else 0)
            values.append(value)
    except json.JSONDecodeError as error:
        raise reading.error(
            f"not valid JSON ({error.msg}). Correct it, or export the file again.",
            f"line {error.lineno}, column {error.colno}",
        ) from None
    except InputError:
        raise
    except ValueError:
        raise reading.error("a number has thousands of digits. Correct it.") from None
    return values[0] if len(values) == 1 else values


def first_of(graph: Object, key: str) -> Object:
    """Return the first object in a list, to tell a format by, or an empty one."""
    listed = graph.get(key)
    return listed[0] if isinstance(listed, list) and listed and isinstance(listed[0], dict) else {}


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
            f'there is no list of objects called "{key}", which this format needs. '
            "Export the file again."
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
        raise draft.reading.error(f'"{key}" must be text or a number.', where)
    return str(value)
