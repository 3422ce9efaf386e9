"""Graphs whose nodes and edges carry attributes, whichever format they came in."""

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from bethemesh.errors import InputError, counted, listing, quote, suggestion
from bethemesh.topology.cells import records
from bethemesh.topology.cells.columns import find_roles
from bethemesh.topology.cells.table import Row, Table
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.limits import MAX_CONFLICTS, MAX_VERTICES, check_size, id_problem, printable

if TYPE_CHECKING:
    from networkx import Graph

Attributes = Mapping[Any, Any]
Node = tuple[str, Attributes]
Edge = tuple[str, str, Attributes]

_GROUPS = ("properties", "location", "position", "graphics")


def from_networkx(graph: "Graph[Any]", reading: Reading, label: str | None = None) -> Draft:
    """Draft a networkx graph, with the attribute `label` for ids if it tells all nodes apart."""
    draft = Draft(reading)
    draft.name = str(graph.graph.get("name") or graph.graph.get("label") or "")
    draft.directed = graph.is_directed()
    node_default, edge_default = (
        default if isinstance(default := graph.graph.get(key), dict) else {}
        for key in ("node_default", "edge_default")
    )
    nodes: list[Node] = [(str(node), node_default | data) for node, data in graph.nodes(data=True)]
    edges: list[Edge] = [
        (str(u), str(v), edge_default | data) for u, v, data in graph.edges(data=True)
    ]
    if label and "id" not in reading.columns and any(label in data for _, data in nodes):
        labels = [str(data.get(label, "")) for _, data in nodes]
        if len(set(labels)) == len(labels) and not any(map(id_problem, labels)):
            nodes, edges = _renamed(nodes, edges, labels)
        else:
            draft.notices.append("Used the nodes' numbers as ids, as labels repeat or are missing.")
    add_graph(draft, nodes, edges)
    return draft


def add_graph(
    draft: Draft, nodes: Sequence[Node], edges: Sequence[Edge], settled: Collection[str] = ()
) -> None:
    """Add nodes and edges. `settled` are the roles for which the reader has obeyed --column."""
    reading = draft.reading
    check_size(reading.source, len(nodes), MAX_VERTICES, "vertices")
    check_size(reading.source, len(edges) / 2, MAX_CONFLICTS, "edges")
    nodes = _without_repeats(draft, nodes)
    of_nodes, node_roles = attribute_table(reading, "node", [((), data) for _, data in nodes])
    of_edges, edge_roles = attribute_table(
        reading, "edge", [((u, v), data) for u, v, data in edges]
    )
    for role, name in reading.columns.items():
        if name and role not in {*node_roles, *edge_roles, *settled}:
            every = [data for _, data in nodes] + [data for _, _, data in edges]
            known = sorted(keys_of(map(lifted, every)))
            advice = suggestion(name, known) if known else "Drop --column."
            raise reading.error(f"no node or edge has {quote(name)} for its {role}. {advice}")

    if reading.columns.get("id") and "id" in node_roles:
        names = [row.cell(node_roles["id"]) for row in of_nodes.rows]
        nodes, edges = _renamed(nodes, edges, names)
        of_edges, edge_roles = attribute_table(reading, "edge", [(e[:2], e[2]) for e in edges])
        edge_roles.pop("id", None)
    for place, ((name, _), row) in enumerate(zip(nodes, of_nodes.rows, strict=True)):
        if records.place_of(draft, of_nodes, row, name) != place:
            raise records.repeated_id(of_nodes, row, name)
    _add_positions(draft, of_nodes, node_roles)
    records.describe_vertices(draft, of_nodes, node_roles, range(len(nodes)))
    if draft.mesh and "medium" in node_roles:
        kinds = (row.cell(node_roles["medium"]).casefold() for row in of_nodes.rows)
        draft.attached = {place for place, kind in enumerate(kinds) if kind in ("attached", "hna")}

    records.add_edges(draft, of_edges, edge_roles | {"source": 0, "target": 1})
    if nodes and (extra := list(draft.places)[len(nodes) :]):
        draft.notices.append(
            f"Added {counted(len(extra), 'vertex', 'vertices')} that only edges name: "
            f"{listing(extra, limit=4)}."
        )


def _without_repeats(draft: Draft, nodes: Sequence[Node]) -> list[Node]:
    first: dict[str, Attributes] = {}
    kept = []
    for name, data in nodes:
        if name not in first or _spelled(first[name]) != _spelled(data):
            kept.append((name, data))
        first.setdefault(name, data)
    note_repeated_nodes(draft.notices, len(nodes) - len(kept))
    return kept


def _spelled(data: Attributes) -> set[str]:
    """Return what makes two nodes equal. Unlike `==`, it copes with arrays and NaN."""
    return set(map(repr, data.items()))


def note_repeated_nodes(notices: list[str], count: int) -> None:
    if count:
        notices.append(f"Merged {counted(count, 'repeated node')}.")


def attribute_table(
    reading: Reading, unit: str, entries: Sequence[tuple[Sequence[str], Attributes]]
) -> tuple[Table, dict[str, int]]:
    """Tabulate the attributes that play a role, each row starting with an edge's ends."""
    flat = [lifted(data) for _, data in entries]
    keys = keys_of(flat)
    found = find_roles(keys, reading.columns)
    for role in ("source", "target") if "id" in reading.columns else ("source", "target", "id"):
        found.pop(role, None)
    ends = [] if unit == "node" else ["source", "target"]
    used = [keys[column] for column in found.values()]
    rows = [
        Row(number, (*lead, *(cell_text(data.get(key)) for key in used)))
        for number, ((lead, _), data) in enumerate(zip(entries, flat, strict=True), 1)
    ]
    roles = {role: column for column, role in enumerate(found, len(ends))}
    return Table(reading.source, rows, [*ends, *used], unit), roles


def keys_of(entries: Iterable[Iterable[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(key for entry in entries for key in entry))


def lifted(data: Attributes, depth: int = 2) -> dict[str, Any]:
    """Lift attributes out of groups such as `properties`, and split `pos` into x, y and z."""
    flat: dict[str, Any] = {}
    for key, value in data.items():
        if key in _GROUPS and isinstance(value, Mapping) and depth:
            flat = lifted(value, depth - 1) | flat
        elif key in ("pos", "position") and _is_vector(value):
            flat = dict(zip("xyz", value, strict=False)) | flat
        elif value is not None:
            flat[str(key)] = value
    return flat


def _is_vector(value: object) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1


def cell_text(value: object) -> str:
    return "" if value is None else str(value).strip()


def _renamed(
    nodes: Sequence[Node], edges: Iterable[Edge], names: Sequence[str]
) -> tuple[list[Node], list[Edge]]:
    new = {old: name for (old, _), name in zip(nodes, names, strict=True)}
    return (
        [(name, data) for (_, data), name in zip(nodes, names, strict=True)],
        [(new.get(u, u), new.get(v, v), data) for u, v, data in edges],
    )


def _add_positions(draft: Draft, table: Table, roles: Mapping[str, int]) -> None:
    try:
        positions = records.read_positions(draft, table, roles)
    except InputError as error:
        # Without a range, positions serve only to draw the network.
        if draft.reading.range_m is not None:
            raise
        draft.notices.append(f"Ignored the positions. {error}")
        return
    draft.positions = {place: point for place, point in enumerate(positions) if point}


def parsed_by_networkx(
    parse: "Callable[[], Graph[Any]]", kind: str, reading: Reading
) -> "Graph[Any]":
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about ports and untyped keys, which change no edge
            return parse()
    except Exception as error:  # networkx passes on whatever malformed input provokes
        cause = printable(str(error))[:200]
        raise reading.error(f"not valid {kind} ({cause}). Export the file again.") from None
