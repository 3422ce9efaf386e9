"""What a table describes: edges, positions or a matrix. A header says so, or else its shape."""

from collections import Counter
from collections.abc import Mapping, Sequence

from bethemesh.errors import counted, quote, suggestion
from bethemesh.topology.cells import records
from bethemesh.topology.cells.columns import MEASURED, NAME_AXES, find_roles, has_ends
from bethemesh.topology.cells.table import Row, Table, is_number, take_header
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.readers import edge_list, positions
from bethemesh.topology.readers import matrix as matrices

_SEARCHED_ROWS = 50


def read_table(table: Table, reading: Reading, mesh: bool = False) -> Draft:
    if not table.rows:
        raise reading.error("there is no data in it. Check that it was saved.")
    draft = Draft(reading, mesh)
    if table.header:  # the format has fixed columns, which the user may override
        numbered, named = _given_columns(reading, table)
        _check_named(reading, table.header, named)
        return _add_rows(draft, table, find_roles(table.header, named) | numbered)
    if reading.format == "adjlist":
        edge_list.add_adjacency_list(draft, table)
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
        raise reading.error(f"{table.shape}, but a matrix is square. Check for a missing row.")

    roles = roles or _roles_by_shape(draft, table)
    if not table.rows:
        raise reading.error("there is a header, but no data under it. Check that it was saved.")
    return _add_rows(draft, table, roles)


def _check_named(reading: Reading, header: Sequence[str], named: Mapping[str, str]) -> None:
    roles = find_roles(header, named)
    for role, name in sorted(named.items()):
        if name and role not in roles:
            advice = suggestion(name, filter(None, header))
            raise reading.error(f"there is no column {quote(name)} for {role}. {advice}")


def _add_rows(draft: Draft, table: Table, roles: Mapping[str, int]) -> Draft:
    if has_ends(roles) and not (draft.reading.wants_positions and records.axes_of(roles)):
        edge_list.add_edge_list(draft, table, roles)
    else:
        positions.add_positions(draft, table, roles)
    return draft


def _given_columns(reading: Reading, table: Table) -> tuple[dict[str, int], dict[str, str]]:
    """Return the columns that the user gave by number, and the names to look for besides."""
    given = {role: name for role, name in reading.columns.items() if name.isdecimal()}
    width = max(len(row.cells) for row in table.rows) if given else 0
    for role, number in given.items():
        if len(number) > 9 or not 1 <= int(number) <= width:
            raise reading.error(f"there is no column {number} for {role}. Give 1 to {width}.")
    named = {**reading.columns, **dict.fromkeys(given, "")}
    return {role: int(number) - 1 for role, number in given.items()}, named


def _roles_by_header(draft: Draft, table: Table) -> dict[str, int] | None:
    """Find a header that names edges or positions, and leave only the data in `table.rows`."""
    reading = draft.reading
    numbered, named = _given_columns(reading, table)
    wanted = {role for role, name in named.items() if name}
    head = table.rows[:_SEARCHED_ROWS]
    for k, row in enumerate(head):
        found = find_roles(row.cells, named)
        roles = found | numbered
        if found:
            is_header = wanted <= set(found) and _is_header(table, k, roles, reading)
        else:  # the user may have numbered the only columns whose names we know
            own, as_is = find_roles(row.cells, {}), Reading(reading.source)
            is_header = has_ends(numbered) and not wanted and _is_header(table, k, own, as_is)
        if is_header:
            _note_title(draft, table.rows[:k])
            take_header(table, k, roles)
            return roles
    if wanted:
        header = max(head, key=lambda row: sum(not is_number(cell) for cell in row.cells)).cells
        _check_named(reading, header, named)
        raise reading.error(
            "the columns for edges or positions were not recognised. Name them with "
            f"--column source=NAME --column target=NAME, or with {NAME_AXES}."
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
    if not has_ends(roles) or reading.format == "positions":
        return False
    ends = [row.cell(roles[end]) for end in ("source", "target")]
    if reading.columns.get("source", "").isdecimal():
        # In `link a b` above `link b c`, "link" names no column.
        rest = (other for other in table.rows[:1000] if other.cells != row.cells)
        if any(other.cell(c) == row.cell(c) != "" for other in rest for c in roles.values()):
            return False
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


def _roles_by_shape(draft: Draft, table: Table) -> dict[str, int]:
    """Assign the columns of a table that has no header, or one in words that we do not know."""
    reading = draft.reading
    roles, _ = _given_columns(reading, table)
    _skip_title(draft, table)
    if _starts_with_header(table):
        take_header(table, 0, roles)
    if not (has_ends(roles) or records.axes_of(roles)) and table.rows:
        if reading.wants_positions and reading.format != "edges":
            roles = positions.guess_columns(draft, table) | roles
        else:
            roles = edge_list.guess_columns(draft, table, roles) | roles
    elif has_ends(roles) and not table.header:
        edge_list.guess_value(table, roles)
    if table.header:
        named = dict.fromkeys([*reading.columns, *roles], "")
        found = find_roles(table.header, named).items()
        taken = {k for role, k in roles.items() if role != "value"}
        roles |= {role: k for role, k in found if role in MEASURED and k not in taken}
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
