"""What a table describes: edges, positions or a matrix. A header says so, or else its shape."""

from collections import Counter
from collections.abc import Mapping

from bethemesh.errors import counted, listing, quote, suggestion
from bethemesh.topology.cells import records
from bethemesh.topology.cells.columns import find_roles
from bethemesh.topology.cells.table import Row, Table, is_number, parse_number, take_header
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.limits import MAX_CONFLICTS, MAX_VERTICES, check_size
from bethemesh.topology.readers import matrix as matrices

_SEARCHED_ROWS = 50
_NAME_AXES = "--column x=NAME --column y=NAME (or lat and lon)"


def read_table(table: Table, reading: Reading) -> Draft:
    if not table.rows:
        raise reading.error("there is no data in it. Check that it was saved.")
    draft = Draft(reading)
    if reading.format == "adjlist":
        _add_adjacency_list(draft, table)
        return draft

    maybe_matrix = reading.format in (None, "matrix") and not any(reading.columns.values())
    matrix = matrices.find_labelled(table) if maybe_matrix else None
    roles = None if matrix or reading.format == "matrix" else _roles_by_header(draft, table)
    if maybe_matrix and not matrix and not roles:
        matrix = matrices.find_square(table, reading)
    if matrix:
        _note_title(draft, table.rows[: matrix.above])
        matrices.add_matrix(draft, table, matrix)
        return draft
    if reading.format == "matrix":
        raise reading.error(f"{_shape(table)}, but a matrix is square. Check for a missing row.")

    roles = roles or _roles_by_shape(draft, table)
    if not table.rows:
        raise reading.error("there is a header, but no data under it. Check that it was saved.")
    if _holds_edges(roles, reading):
        _add_edge_list(draft, table, roles)
    else:
        _add_positions(draft, table, roles)
    return draft


def _has_ends(roles: Mapping[str, int]) -> bool:
    return "source" in roles and "target" in roles


def _holds_edges(roles: Mapping[str, int], reading: Reading) -> bool:
    wants_positions = reading.format == "positions" or reading.range_m is not None
    return _has_ends(roles) and not (wants_positions and records.axes_of(roles))


def _numbered(reading: Reading, table: Table) -> dict[str, int]:
    """Return the columns that the user gave by number, counted from 1."""
    given = {role: name for role, name in reading.columns.items() if name.isdecimal()}
    width = max(len(row.cells) for row in table.rows) if given else 0
    for role, number in given.items():
        if len(number) > 9 or not 1 <= int(number) <= width:
            raise reading.error(f"there is no column {number} for {role}. Give 1 to {width}.")
    return {role: int(number) - 1 for role, number in given.items()}


def _roles_by_header(draft: Draft, table: Table) -> dict[str, int] | None:
    """Find a header that names edges or positions, and leave only the data in `table.rows`."""
    reading = draft.reading
    numbered = _numbered(reading, table)
    named = {role: "" if role in numbered else name for role, name in reading.columns.items()}
    wanted = {role for role, name in named.items() if name}
    head = table.rows[:_SEARCHED_ROWS]
    for k, row in enumerate(head):
        found = find_roles(row.cells, named)
        roles = found | numbered
        if found and wanted <= set(found) and _is_header(table, k, roles, reading):
            _note_title(draft, table.rows[:k])
            take_header(table, k, roles)
            return roles
    if wanted:
        header = max(head, key=lambda row: sum(not is_number(cell) for cell in row.cells)).cells
        for role in sorted(wanted - set(find_roles(header, named))):
            advice = suggestion(named[role], filter(None, header))
            raise reading.error(f"there is no column {quote(named[role])} for {role}. {advice}")
        raise reading.error(
            "the columns for edges or positions were not recognised. Name them with "
            f"--column source=NAME --column target=NAME, or with {_NAME_AXES}."
        )
    return None


def _is_header(table: Table, k: int, roles: Mapping[str, int], reading: Reading) -> bool:
    """Tell a header from a title that shares its words, and from an edge such as `node1 node2`."""
    row, below = table.rows[k], table.rows[k + 1 : k + 1000]
    if table.spaced and below and all(len(other.cells) < len(row.cells) for other in below):
        return False
    if (axes := records.axes_of(roles)) and reading.format != "edges":
        worded = len(row.cells) > 2 and not any(map(is_number, row.cells))
        over_numbers = any(is_number(other.cell(roles[a])) for other in below for a in axes)
        if (worded or over_numbers) and not is_number(row.cell(roles[axes[0]])):
            return True
    if not _has_ends(roles) or reading.format == "positions":
        return False
    ends = [row.cell(roles[end]) for end in ("source", "target")]
    if reading.columns.get("source") or ends[1].casefold() == "target":
        return not any(map(is_number, ends))
    if not below:
        return _stem(ends[0]) != _stem(ends[1]) and min(map(len, ends)) > 1
    others = (other.cells for other in table.rows[:1000] if other.cells != row.cells)
    stems = {_stem(cell) for cells in others for cell in cells}
    return stems.isdisjoint(map(_stem, ends)) and (k == 0 or min(map(len, ends)) > 1)


def _stem(name: str) -> str:
    return name.rstrip("0123456789")


def _note_title(draft: Draft, rows: list[Row]) -> None:
    if rows:
        first = quote(" ".join(filter(None, rows[0].cells)))
        draft.notices.append(f"Skipped {counted(len(rows), 'line')} of title: {first}.")


def _shape(table: Table) -> str:
    width = max(len(row.cells) for row in table.rows)
    return f"the table has {counted(len(table.rows), 'row')} of {counted(width, 'column')}"


def _roles_by_shape(draft: Draft, table: Table) -> dict[str, int]:
    """Assign the columns of a table that has no header, or one in words that we do not know."""
    reading = draft.reading
    roles = _numbered(reading, table)
    _skip_title(draft, table)
    if _starts_with_header(table):
        take_header(table, 0, roles)
    if not (_has_ends(roles) or records.axes_of(roles)) and table.rows:
        wants_positions = reading.format == "positions" or reading.range_m is not None
        if wants_positions and reading.format != "edges":
            roles = _position_columns(draft, table) | roles
        else:
            roles = _edge_columns(draft, table, roles) | roles
    return {role: k for role, k in roles.items() if reading.columns.get(role) != ""}


def _skip_title(draft: Draft, table: Table) -> None:
    """Drop leading rows of words that are not shaped like the rest."""
    sample = table.rows[:1000]
    [(width, _)] = Counter(len(row.cells) for row in reversed(sample)).most_common(1)
    mentioned = Counter(cell for row in sample for cell in set(row.cells[:2]))
    k = 0
    while k < min(_SEARCHED_ROWS, len(sample) - 1):
        cells = sample[k].cells
        odd = len(cells) == 1 < width or (table.spaced and len(cells) != width)
        if not odd or any(is_number(cell) or mentioned[cell] > 1 for cell in cells[:2]):
            break
        k += 1
    _note_title(draft, table.rows[:k])
    del table.rows[:k]


def _starts_with_header(table: Table) -> bool:
    first, rest = table.rows[0].cells, table.rows[1:1000]
    if any(map(is_number, first)) or any(set(first[:2]) & set(row.cells) for row in rest):
        return False
    over_numbers = any(all(is_number(row.cell(k)) for row in rest) for k in range(len(first)))
    return bool(rest and over_numbers) or bool(find_roles(first, {}).keys() & {"id", "rate"})


def _position_columns(draft: Draft, table: Table) -> dict[str, int]:
    reading = draft.reading
    if table.header:
        raise reading.error(
            f"--range needs positions, but the columns are {listing(table.header)}. "
            f"Drop --range, or name them with {_NAME_AXES}."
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
            f"--range needs positions, but {_shape(table)} and no header. If these are edges, "
            "drop --range; if not, number the columns, as in --column x=1 --column y=2."
        )
    draft.notices.append(
        f"There is no header, so the columns were taken as {', '.join(names)}, in metres. "
        "If not, number them, as in --column lat=2 --column lon=3."
    )
    return {name: k for k, name in enumerate(names)}


def _edge_columns(draft: Draft, table: Table, given: Mapping[str, int]) -> dict[str, int]:
    reading, rows = draft.reading, table.rows
    if reading.format != "edges":
        _doubt_edges(table, reading, len(given))
    if table.header:
        draft.notices.append(f"Took {listing(table.header[:2])} as the two ends of each edge.")
    elif len(rows) > 1 and len(first := rows[0].cells[:2]) == 2:
        mentioned = any(cell in first for row in rows[1:] for cell in row.cells[:2])
        if not mentioned and not any(map(is_number, first)):
            draft.notices.append(
                f"Took {listing(first)} in {table.unit} {rows[0].number} as an edge. If that is a "
                "header, name it with --column source=NAME --column target=NAME."
            )
    if 2 not in given.values() and any(len(row.cells) > 2 for row in rows):
        records.note_edge_weights(draft, table, 2)
    return {"source": 0, "target": 1}


def _doubt_edges(table: Table, reading: Reading, named: int) -> None:
    """Refuse to take the first two columns as edges where they may well be something else."""
    rows = table.rows
    widths = {len(row.cells) for row in rows}
    if table.header and (max(widths) > 3 or find_roles(table.header[:2], {})):
        raise reading.error(
            f"the columns {listing(table.header)} were not recognised. Name them with "
            f"--column source=NAME --column target=NAME, or with {_NAME_AXES}."
        )
    if widths == {1}:
        raise reading.error(
            "each line holds one value. An edge needs two, a position two or three."
        )
    fractional = [
        any((parse_number(row.cell(k))[0] or 0) % 1 for row in rows[:1000]) for k in range(3)
    ]
    ends = [{row.cell(k) for row in rows} for k in range(2)]
    if fractional[1] and len(ends[0] & ends[1]) < len(ends[1]) / 2:
        raise reading.error(
            "this looks like a table of positions. Give a --range in metres, "
            "or --format edges if the first two columns are ids."
        )
    for row in rows:
        ragged = table.spaced and 2 in widths and not fractional[2]
        if len(row.cells) > 3 + named or (
            len(row.cells) == 3 and not named and (ragged or not is_number(row.cells[2]))
        ):
            raise table.error(
                row,
                f"{_shape(table)}, which is neither a square matrix nor edges with a weight. "
                "Put ids with spaces in quotes, give a --range for positions, or give "
                "--format edges (two ids start each line) or --format adjlist (an id, then its "
                "neighbours).",
            )


def _add_edge_list(draft: Draft, table: Table, roles: Mapping[str, int]) -> None:
    check_size(table.source, len(table.rows) / 2, MAX_CONFLICTS, "edges")
    edges, lone = [], []
    for row in table.rows:
        ends = [name for name in (row.cell(roles["source"]), row.cell(roles["target"])) if name]
        for name in ends or [""]:
            records.place_of(draft, table, row, name)
        if len(ends) == 2:
            edges.append(row)
        else:
            lone += ends
    if lone:
        draft.notices.append(
            f"Took {counted(len(lone), 'row')} with one id as a vertex alone: "
            f"{listing(lone, limit=4)}."
        )
    # An `id` beside an edge is mostly a row number; the radios make a better name.
    if "id" in roles and table.header and "id" not in draft.reading.columns:
        roles = {r: k for r, k in roles.items() if r != "id" or "link" in table.header[k].lower()}
    table.rows = edges
    records.add_edges(draft, table, roles)


def _add_adjacency_list(draft: Draft, table: Table) -> None:
    for row in table.rows:
        records.place_of(draft, table, row, row.cells[0])
    for row in table.rows:
        first, *others = (records.place_of(draft, table, row, cell) for cell in row.cells if cell)
        draft.connect((first, other) for other in others)


def _add_positions(draft: Draft, table: Table, roles: Mapping[str, int]) -> None:
    if draft.reading.range_m is None:
        raise draft.reading.error(
            "this is a table of positions. Give a --range in metres to say which are neighbours."
        )
    check_size(table.source, len(table.rows), MAX_VERTICES, "vertices")
    if "id" not in roles and table.header and draft.reading.columns.get("id") != "":
        first = {row.cells[0] for row in table.rows} - {""}
        if 0 not in roles.values() and len(first) == len(table.rows):
            roles = {**roles, "id": 0}
    positions = records.read_positions(draft, table, roles)
    places: list[int | None] = []
    unplaced, repeated = [], 0
    for k, (row, position) in enumerate(zip(table.rows, positions, strict=True)):
        name = row.cell(roles["id"]) if "id" in roles else str(k)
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
        raise draft.reading.error(f"no row has a position. Name the columns with {_NAME_AXES}.")
    if unplaced:
        draft.notices.append(
            f"Left out {counted(len(unplaced), 'row')} without a position: "
            f"{listing(unplaced, limit=4)}."
        )
    if repeated:
        draft.notices.append(f"Merged {counted(repeated, 'repeated row')}.")
    records.add_vertex_demands(draft, table, roles, places)
