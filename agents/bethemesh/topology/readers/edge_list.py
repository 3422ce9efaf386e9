"""A table with a row for each edge or measurement, and the signs that it is something else."""

import re
from collections.abc import Mapping, Sequence

from bethemesh.errors import counted, listing, quote
from bethemesh.topology.cells import records
from bethemesh.topology.cells.columns import MEASURED, NAME_AXES, find_roles
from bethemesh.topology.cells.table import Row, Table, is_number, parse_number
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.limits import MAX_CONFLICTS, check_size

_NUMBER = r"[-+−]?[0-9]+(?:[.,][0-9]+)?(?:e[-+]?[0-9]+)?"
_MISREAD = {
    "a run of numbers": re.compile(rf"{_NUMBER}(?:[\s;|]+{_NUMBER})+|[-0-9.]+(?:,[-0-9.]+){{2,}}"),
    "half a tuple": re.compile(rf"[(\[{{]+'?{_NUMBER}'?,?|{_NUMBER}[)\]}}]+(?:[\s,].*)?|\('\w+',?"),
    "a coordinate": re.compile(r"\([-0-9, ]*\.[-0-9., ]*\)"),
}
_TUPLE = re.compile(r"\([-0-9., ]+\)")
_A_LEVEL = (
    "looks like a signal level, and not an id. Give a row `source,target,rssi` for each pair, or "
    "a matrix with the same labels above its columns and beside its rows."
)
_ADD_HEADER = "write a header above the columns, such as `source target rssi` or `id x y`"


def guess_columns(draft: Draft, table: Table, given: Mapping[str, int]) -> dict[str, int]:
    """Take the first two columns as the ends, unless they may well be something else."""
    reading, rows = draft.reading, table.rows
    if table.header and reading.format != "edges":
        _doubt_header(table, reading)
    if reading.format != "edges":
        _doubt_shape(table, len(given))
    _doubt_numbers(table, reading)
    if table.header:
        draft.notices.append(f"Took {listing(table.header[:2])} as the two ends of each edge.")
    elif len(rows) > 1 and len(first := rows[0].cells[:2]) == 2:
        mentioned = any(cell in first for row in rows[1:] for cell in row.cells[:2])
        if not mentioned and not any(map(is_number, first)):
            draft.notices.append(
                f"Took {listing(first)} in {table.unit} {rows[0].number} as an edge. If that is a "
                "header, name it with --column source=NAME --column target=NAME."
            )
    roles = {"source": 0, "target": 1}
    width = max(len(row.cells) for row in rows)
    # Of several columns without a name, none is more likely the link quality than another.
    spoken_for = 2 in given.values() or find_roles([table.name(2)], {}).keys() & {*MEASURED}
    if not spoken_for and width > 2 and (width == 3 or not reading.uses_quality):
        roles["value"] = 2
    return roles


def guess_value(table: Table, roles: dict[str, int]) -> None:
    """Give the role of an edge's value to the only column of numbers that has no role."""
    first = table.rows[0].cells
    free = [k for k, cell in enumerate(first) if is_number(cell) and k not in roles.values()]
    if len(free) == 1 and free[0] > roles["target"]:
        roles["value"] = free[0]


def _doubt_header(table: Table, reading: Reading) -> None:
    if max(len(row.cells) for row in table.rows) > 3 or find_roles(table.header[:2], {}):
        raise reading.error(
            f"the columns {listing(table.header)} were not recognised. Name them with "
            f"--column source=NAME --column target=NAME, or with {NAME_AXES}."
        )


def _doubt_shape(table: Table, named: int) -> None:
    rows = table.rows
    widths = {len(row.cells) for row in rows}
    if widths == {1}:
        raise table.error(
            rows[0], "each line holds one value. An edge needs two, a position two or three."
        )
    ragged = table.spaced and 2 in widths and not _fractions([row.cell(2) for row in rows[:1000]])
    for row in rows:
        if len(row.cells) > 3 + named or (
            len(row.cells) == 3 and not named and (ragged or not is_number(row.cells[2]))
        ):
            raise table.error(
                row,
                f"{table.shape}, which is neither a square matrix nor edges with a weight. "
                f"{_way_out(rows)}",
            )


def _way_out(rows: Sequence[Row]) -> str:
    """Advise a format only if the rows bear it out."""
    firsts = [row.cells[0] for row in rows]
    others = {cell for row in rows for cell in row.cells[1:]}
    distinct = all(len(set(row.cells)) == len(row.cells) for row in rows)
    if distinct and len(set(firsts)) == len(firsts) and others <= set(firsts):
        return "If each line is an id and then its neighbours, give --format adjlist."
    if len(rows[0].cells) == 4 and len(set(firsts)) == len(firsts) and not others <= {"0", "1"}:
        return f"If these are positions, give a --range in metres; if not, {_ADD_HEADER}."
    return f"Put ids with spaces in quotes, check that a matrix is whole, or {_ADD_HEADER}."


def _fractions(cells: Sequence[str]) -> bool:
    return any((parse_number(cell)[0] or 0) % 1 for cell in cells)


def _doubt_numbers(table: Table, reading: Reading) -> None:
    """Refuse ends that are coordinates or signal levels, though `1.1` may well be a name."""
    rows = [row for row in table.rows if len(row.cells) > 1]
    left, right = ({row.cells[k] for row in rows} for k in range(2))
    if right and all(map(_TUPLE.fullmatch, right)) and not any(map(_TUPLE.fullmatch, left)):
        raise table.error(
            rows[0],
            f"{quote(rows[0].cells[1])} looks like a coordinate, and not an id. "
            f"Remove the brackets, and {_ADD_HEADER}.",
        )
    numbers = {cell: value for cell in left | right if (value := parse_number(cell)[0]) is not None}
    decimal = {cell for cell in numbers if not cell.lstrip("+-").isdecimal()}
    negative = sorted(cell for cell, value in numbers.items() if value < -1)
    if not rows or not (decimal or negative) or 2 * len(right & numbers.keys()) <= len(right):
        return
    fractional = sorted(cell for cell in decimal if numbers[cell] % 1)
    loops = any(row.cells[0] == row.cells[1] for row in rows)
    apart = 2 * len(left & right) < len(right)
    if reading.format == "edges":
        misread = bool(fractional and (loops or negative)) or len(negative) > len(numbers) / 2
    elif fractional:
        named = all(re.fullmatch(r"[0-9]+\.[0-9]{1,2}", cell) for cell in decimal)
        on_grid = all(numbers[cell] % 0.25 == 0 for cell in fractional)
        misread = loops or apart or on_grid or not named or bool(negative)
    else:
        # numpy.savetxt writes the ids 0, 1, 2 with decimals, too.
        scattered = apart and max(numbers.values()) > 2 * len(numbers)
        misread = bool(negative) or (len(decimal) > len(numbers) / 2 and (loops or scattered))
    if not misread:
        return
    example = quote((fractional or negative or sorted(decimal))[0])
    ragged = len({len(row.cells) for row in table.rows}) > 1
    if len(negative) >= len(numbers) / 2 and (ragged or not fractional):
        raise reading.error(f"{example} {_A_LEVEL}")
    raise reading.error(
        f"this looks like a table of positions, as {example} is hardly an id. "
        f"Give a --range in metres; if these are not positions, {_ADD_HEADER}."
    )


def _doubt_ids(draft: Draft, table: Table) -> None:
    """Refuse the ids that are left when lines were split in the wrong places."""
    if draft.places and all(-130 < (parse_number(name)[0] or 0) < -20 for name in draft.places):
        raise draft.reading.error(f"{quote(next(iter(draft.places)))} {_A_LEVEL}")
    for name in draft.places:
        for what, pattern in _MISREAD.items():
            # Under a header, a name such as "12 3" is meant.
            if (what == "half a tuple" or not table.header) and pattern.fullmatch(name):
                raise table.error(
                    next(row for row in table.rows if name in row.cells),
                    f"the id {quote(name)} is {what}, so the file would be misread. "
                    "Save it as CSV with a header, and with each id in quotes.",
                )


def add_edge_list(draft: Draft, table: Table, roles: Mapping[str, int]) -> None:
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
    _doubt_ids(draft, table)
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


def add_adjacency_list(draft: Draft, table: Table) -> None:
    for row in table.rows:
        records.place_of(draft, table, row, row.cells[0])
    for row in table.rows:
        first, *others = (records.place_of(draft, table, row, cell) for cell in row.cells if cell)
        draft.connect((first, other) for other in others)
    _doubt_ids(draft, table)
