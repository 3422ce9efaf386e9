"""Any other JSON: whichever of its lists holds edges, positions or a matrix."""

from collections.abc import Sequence
from typing import Any

from bethemesh.errors import InputError, counted, listing, quote, suggestion
from bethemesh.topology.cells.attributes import Edge, Node, add_graph, cell_text, keys_of
from bethemesh.topology.cells.columns import NAME_AXES, identifying
from bethemesh.topology.cells.json_objects import Object
from bethemesh.topology.cells.nested import EDGES, NODES, Lists, name_of, table_of
from bethemesh.topology.cells.records import axes_of, place_of
from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import Row, Table
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.readers.matrix import connect_rows, entry


def recognises(source: Source) -> bool:
    return source.is_json


def read(source: Source) -> Draft | Table:
    reading = source.reading
    lists = Lists(source.json, reading)
    path = _choose(lists, reading)
    if lists.edges.get(path):
        return _from_edges(lists, path, reading)
    if _has_positions(lists, path):
        return table_of(lists.records[path], reading)
    found: Sequence[Any] = lists.maps.get(path) or lists.grids[path]
    if len(found) > 1:
        raise reading.error(f"there are {len(found):,} matrices in one list. Save each on its own.")
    if path in lists.maps:
        return _from_map(found[0], reading)
    # Dashes along its diagonal tell a small matrix from a list of edges.
    blank = "-" if all(row[k : k + 1] == [None] for k, row in enumerate(found[0])) else ""
    rows = [Row(k, [cell_text(v) or blank for v in row]) for k, row in enumerate(found[0], 1)]
    return Table(reading.source, [row for row in rows if row.cells], unit="row")


def _has_positions(lists: Lists, path: str) -> bool:
    return bool(axes_of(lists.roles(keys_of(lists.records.get(path, ())))))


def _choose(lists: Lists, reading: Reading) -> str:
    """Return the path of the one list that is the network."""
    edges = [path for path, found in lists.edges.items() if found and _joins(lists, path)]
    placed = [path for path in lists.records if _has_positions(lists, path)]
    matrices = [*lists.maps, *lists.grids]
    if reading.sheet is not None:
        every = list(dict.fromkeys([*edges, *placed, *matrices]))
        if reading.sheet not in every:
            advice = suggestion(reading.sheet, every) if any(every) else "Drop --sheet."
            raise reading.error(f"there is no list called {quote(reading.sheet)}. {advice}")
        return reading.sheet
    if reading.format == "positions":
        choices = placed or matrices
    elif reading.range_m is None:
        choices = [*edges, *lists.maps] or matrices or placed
    else:
        choices = edges or placed or matrices
    if len(choices) > 1:
        raise reading.error(
            f"the lists {listing(choices)} could each be the network, or a part of it. "
            "Pick one with --sheet, or join them."
        )
    if not choices:
        raise _unrecognised(lists, reading)
    return choices[0]


def _joins(lists: Lists, path: str) -> bool:
    """Tell whether a record's "links" are other records, and not, say, the numbers of cables."""
    if path not in lists.implied:
        return True
    pairs = {(u, v) for u, v, _ in lists.edges[path]}
    holders = lists.records.get(path.rpartition(".")[0], [])
    names = {name_of(record.get(lists.roles(tuple(record)).get("id", ""))) for record in holders}
    if not EDGES.fullmatch(path.rpartition(".")[2]):
        return len(names) == 1 or any(v in names for _, v in pairs)
    mirrored = sum((v, u) in pairs for u, v in pairs if u != v)
    return 2 * mirrored > len(pairs)


def _unrecognised(lists: Lists, reading: Reading) -> InputError:
    if not lists.records:
        return reading.error(
            "this JSON is not a graph: it has no list of records, and no matrix. "
            'Give records such as {"source": "a", "target": "b"}.'
        )
    path = max(lists.records, key=lambda path: len(lists.records[path]))
    where = f"the records in {quote(path)}" if path else "the records"
    return reading.error(
        f'there is no list of "links" or "edges", and {where} have the keys '
        f"{listing(keys_of(lists.records[path]))}. If two of those are the ends of an edge, or "
        f"coordinates, name them with --column source=NAME --column target=NAME, or {NAME_AXES}."
    )


def _from_edges(lists: Lists, path: str, reading: Reading) -> Draft:
    draft = Draft(reading)
    edges = [edge for edge in lists.edges[path] if edge[0] and edge[1]]
    nodes = _nodes(lists, edges, draft)
    if not nodes and (strays := lists.records.get(path)):
        raise reading.error(
            f"the list mixes edges with {counted(len(strays), 'record')} without two ends, whose "
            f"keys are {listing(keys_of(strays))}. Give every record the same keys."
        )
    draft.directed = path in lists.implied
    add_graph(draft, nodes, edges, settled=("source", "target"))
    if lone := [(k, u or v) for k, (u, v, _) in enumerate(lists.edges[path], 1) if not (u and v)]:
        for number, name in lone:
            place_of(draft, Table(reading.source, [], unit="edge"), Row(number, ()), name)
        draft.notices.append(f"Took {counted(len(lone), 'record')} with one id as a vertex alone.")
    return draft


def _nodes(lists: Lists, edges: Sequence[Edge], draft: Draft) -> list[Node]:
    """Return the records that the edges' ends name, by whichever of their keys does that."""
    ends = {end for u, v, _ in edges for end in (u, v)}
    holders = {path.rpartition(".")[0] for path in lists.implied}
    best: tuple[tuple[int, bool], list[Node]] = (0, False), []
    for path, records in lists.records.items():
        keys = keys_of(records)
        is_called_so = path in holders or bool(NODES.fullmatch(path.rpartition(".")[2]))
        likely = [keys[k] for k in identifying(keys)]
        for key in dict.fromkeys([*likely, *(keys[:100] if is_called_so else ())]):
            nodes: list[Node] = [(name_of(each.get(key)), each) for each in records]
            names = {name for name, _ in nodes}
            named = len(ends & names)
            enough = named == len(ends) or (is_called_so and key in likely)
            if enough and "" not in names and named and (named, is_called_so) > best[0]:
                best = (named, is_called_so), nodes
        if is_called_so and not best[1]:
            raise draft.reading.error(
                f"the edges end at {listing(sorted(ends), limit=4)}, which name none of the "
                f'records in {quote(path)}. Give those records such names as their "id".'
            )
    nodes = best[1]
    if lists.implied:  # a vertex comes again with each scan, and only its name matters then
        nodes = list(dict(nodes).items())
    return nodes


def _from_map(matrix: Object, reading: Reading) -> Draft:
    draft, table = Draft(reading), Table(reading.source, [], unit="entry")
    rows: dict[int, dict[int, float]] = {}
    for number, name in enumerate(matrix, 1):
        place_of(draft, table, Row(number, ()), name)
    for number, others in enumerate(matrix.values(), 1):
        row = Row(number, ())
        values = {
            place_of(draft, table, row, other): entry(table, row, cell_text(value))
            for other, value in others.items()
        }
        rows[number - 1] = {place: value for place, value in values.items() if value}
    connect_rows(draft, [rows.get(place, {}) for place in range(len(draft.places))])
    return draft
