"""A table with a row for each vertex and its position, or for each sighting of one."""

import math
from collections.abc import Mapping, Sequence

from bethemesh.errors import counted, listing
from bethemesh.topology.cells import records
from bethemesh.topology.cells.columns import NAME_AXES, identifying, is_description
from bethemesh.topology.cells.records import Position
from bethemesh.topology.cells.table import Table, is_number, parse_number
from bethemesh.topology.draft import Draft
from bethemesh.topology.limits import MAX_VERTICES, check_size

_NOT_WIFI = {"bt", "ble", "gsm", "cdma", "wcdma", "umts", "lte", "nr"}


def guess_columns(draft: Draft, table: Table) -> dict[str, int]:
    reading = draft.reading
    if table.header:
        raise reading.error(
            f"--range needs positions, but the columns are {listing(table.header)}. "
            f"Drop --range, or name them with {NAME_AXES}."
        )
    width = max(len(row.cells) for row in table.rows)
    first = [row.cells[0] for row in table.rows]
    worded = not all(map(is_number, first))
    counting = all(cell.isdecimal() for cell in first) and len(set(first)) == len(first)
    if width == 2 and not worded:
        names = ["x", "y"]
    elif width in (3, 4) and (worded or counting):
        names = ["id", "x", "y", "z"][:width]
    elif width == 3 and not all(cell.isdecimal() for cell in first):
        names = ["x", "y", "z"]
    else:
        raise reading.error(
            f"--range needs positions, but {table.shape} and no header. If these are edges, "
            "drop --range; if not, number the columns, as in --column x=1 --column y=2."
        )
    draft.notices.append(
        f"There is no header, so the columns were taken as {', '.join(names)}, in metres. "
        "If not, number them, as in --column lat=2 --column lon=3."
    )
    return {name: k for k, name in enumerate(names)}


def add_positions(draft: Draft, table: Table, roles: Mapping[str, int]) -> None:
    if draft.reading.range_m is None:
        raise draft.reading.error(
            "this is a table of positions. Give a --range in metres to say which are neighbours."
        )
    check_size(table.source, len(table.rows), MAX_VERTICES, "vertices")
    if "signal" in roles and "medium" in roles:
        _keep_wifi(draft, table, roles["medium"])
    positions = records.read_positions(draft, table, roles)
    if table.header and "id" not in draft.reading.columns:
        roles = _with_id(draft, table, dict(roles), positions)
    names = [row.cell(roles["id"]) if "id" in roles else str(k) for k, row in enumerate(table.rows)]
    if "signal" in roles:
        positions = _where_strongest(draft, table, roles["signal"], names, positions)
    places: list[int | None] = []
    unplaced, repeated = [], 0
    for row, name, position in zip(table.rows, names, positions, strict=True):
        if position is None:
            unplaced.append(name or f"{table.unit} {row.number}")
            places.append(None)
            continue
        place = records.place_of(draft, table, row, name)
        if place in draft.positions:
            if draft.positions[place] != position:
                raise records.repeated_id(table, row, name)
            repeated += 1
        draft.positions[place] = position
        places.append(place)
    if not draft.positions:
        raise draft.reading.error(f"no row has a position. Name the columns with {NAME_AXES}.")
    if unplaced:
        draft.notices.append(
            f"Left out {counted(len(unplaced), 'row')} without a position: "
            f"{listing(unplaced, limit=4)}."
        )
    if repeated:
        draft.notices.append(f"Merged {counted(repeated, 'repeated row')}.")
    records.describe_vertices(draft, table, roles, places)


def _with_id(
    draft: Draft, table: Table, roles: dict[str, int], positions: Sequence[Position | None]
) -> dict[str, int]:
    """Settle which column names the vertices, where a name such as `site` may be shared."""

    def tells_apart(column: int) -> bool:
        seen: dict[str, Position] = {}
        cells = zip((row.cell(column) for row in table.rows), positions, strict=True)
        return all(name and seen.setdefault(name, at) == at for name, at in cells if at)

    is_json = table.unit == "record"
    shared = roles.get("id")
    if shared is not None and (not is_description(table.name(shared)) or tells_apart(shared)):
        return roles
    spare = next(filter(tells_apart, identifying(table.header)), None)
    first = {row.cell(0) for row in table.rows} - {""}
    if spare is not None and (is_json or shared is not None):
        roles["id"] = spare
    elif shared is None and 0 not in roles.values() and len(first) == len(table.rows):
        roles["id"] = 0
    elif shared is not None and is_json and "signal" not in roles:
        draft.notices.append(f"Numbered the records, as {table.title(shared)} repeats or is blank.")
        del roles["id"]
    return roles


def _keep_wifi(draft: Draft, table: Table, column: int) -> None:
    """Drop the Bluetooth devices and the cells that a survey such as WiGLE's logs on the way."""
    kinds = {row.cell(column) for row in table.rows}
    others = {kind for kind in kinds if kind.casefold() in _NOT_WIFI}
    if others and "wifi" in map(str.casefold, kinds):
        kept = [row for row in table.rows if row.cell(column) not in others]
        draft.notices.append(
            f"Left out {counted(len(table.rows) - len(kept), 'row')} of other kinds than Wi-Fi "
            f"({listing(sorted(others), limit=4)}); --column medium= keeps them."
        )
        table.rows = kept


def _where_strongest(
    draft: Draft,
    table: Table,
    column: int,
    names: Sequence[str],
    positions: Sequence[Position | None],
) -> list[Position | None]:
    """Give every sighting of a transmitter the position at which it was heard best."""
    best: dict[str, tuple[float, Position]] = {}
    moved = set()
    for row, name, position in zip(table.rows, names, positions, strict=True):
        if position is not None:
            level = parse_number(row.cell(column))[0] or -math.inf
            strongest, where = best.setdefault(name, (level, position))
            if where != position:
                moved.add(name)
            if level > strongest:
                best[name] = level, position
    if moved:
        draft.notices.append(
            f"Placed {counted(len(moved), 'vertex', 'vertices')} with several sightings where "
            f"{table.title(column)} is highest: {listing(sorted(moved), limit=4)}."
        )
    return [best[name][1] if name in best else None for name in names]
