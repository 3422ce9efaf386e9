"""An adjacency matrix in a table, with or without labels."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bethemesh.errors import listing, quote
from bethemesh.topology.cells.records import place_of, repeated_id
from bethemesh.topology.cells.table import Row, Table, is_number, parse_number
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.limits import MAX_CELLS, MAX_CONFLICTS, check_size
from bethemesh.topology.measurements import measure

_NO = {"", "0", "0.0", "-", "false", "nan", "na", "inf"}
_WORDS = {"none", "null"}
_NO |= {"--", "---", "–", "—", ".", "n/a", "#n/a", "-inf", *_WORDS}
_YES = {"1", "x", "true"}
_TITLE_ROWS = 5
_INAUDIBLE_DBM = -100


class Matrix(NamedTuple):
    """Where a matrix lies in its table."""

    above: int
    """How many rows of title precede it."""
    top: Sequence[str] | None
    """The columns' labels."""
    left: bool
    """Whether each row starts with its label."""

    def body(self, table: Table) -> list[Row]:
        return table.rows[self.above + (self.top is not None) :]


def find_labelled(table: Table) -> Matrix | None:
    """Recognise a matrix by the same labels along its top and its side."""
    for above in _starts(table):
        top, n = table.rows[above].cells, len(table.rows) - above - 1
        if n < 2 or len(top) not in (n, n + 1):
            continue
        corner, labels = top[:-n], top[-n:]
        body = table.rows[above + 1 :]
        side = [row.cells[0] for row in body]
        if set(labels) != set(side):
            spelled = {label.casefold(): label for label in side}
            labels = [spelled.get(label.casefold(), label) for label in labels]
        # A bare symmetric matrix has the same numbers along its top and its side, too.
        numbered = len(set(side)) == n > 2 and (
            _is_binary(body, skip=1) or (all(map(str.isdecimal, side)) and _is_measured(body, 1))
        )
        bare = (all(map(is_number, top)) or _starts_at_diagonal(top, body)) and not numbered
        entries = n > 2 or all(map(_is_entry, body[0].cells[1:]))
        if set(labels) == set(side) and entries and not bare:
            return Matrix(above, labels, left=True)
        if list(corner) != [""] or bare:
            continue
        if (n > 3 and (_is_binary(body, 1) or _shares(labels, side))) or _is_hollow_dbm(body):
            raise table.error(
                table.rows[above],
                "the rows and columns of this matrix have different labels: "
                f"{listing(sorted(set(labels) ^ set(side)), limit=4)}. Make them agree.",
            )
    return None


def find_square(table: Table, reading: Reading) -> Matrix | None:
    """Recognise a matrix, with labels on one side at most, by its shape."""
    for above in _starts(table):
        first, n = table.rows[above].cells, len(table.rows) - above
        if n > MAX_CELLS**0.5 + 1:
            return None
        width = max(len(row.cells) for row in table.rows[above:])
        counting = [str(k) for k in range(width + 1)]
        named = not all(map(_is_entry, first))
        numbered = width > 2 and list(first) in (counting[1:], counting[:-1])
        if width == n and not named:
            matrix = Matrix(above, None, left=False)
        elif width == n - 1 == len(first) and (named or numbered):
            matrix = Matrix(above, first, left=False)
        elif width == n + 1 and not is_number(first[0]):
            matrix = Matrix(above, None, left=True)
        else:
            continue
        body = matrix.body(table)
        if not all(map(_is_entry, body[-1].cells[matrix.left :])):
            continue
        if reading.format == "matrix" or width > 4:
            return matrix
        # Small squares could as well be a few edges or positions.
        could_be_ids = width == 2 and any(c.casefold() in _WORDS for r in body for c in r.cells)
        if reading.range_m is None and _is_binary(body, skip=matrix.left) and not could_be_ids:
            return matrix
        whole = not above or len(body) > 2
        if reading.range_m is None and whole and _holds_levels(body, matrix.left):
            return matrix
        if reading.range_m is None and len(body) > 2 and _is_hollow_and_symmetric(body):
            raise reading.error(
                "this could be a weighted matrix or a list of edges. "
                "Give --format matrix or --format edges."
            )
    return None


def _starts(table: Table) -> range:
    """Return the rows at which a matrix could begin, as those above are not its numbers."""
    for k, row in enumerate(table.rows[:_TITLE_ROWS]):
        if 1 < len(row.cells) == len(table.rows[-1].cells) or all(map(_is_entry, row.cells)):
            return range(k + 1)
    return range(min(_TITLE_ROWS, len(table.rows)))


def _is_entry(cell: str) -> bool:
    return cell.casefold() in _NO or cell.casefold() in _YES or is_number(cell)


def _is_binary(rows: Sequence[Row], skip: int) -> bool:
    cells = {cell.casefold() for row in rows for cell in row.cells[skip:]}
    return all(re.fullmatch(r"[01][.,]0+(e\+0+)?", cell) for cell in cells - _NO - _YES)


def _starts_at_diagonal(top: Sequence[str], body: Sequence[Row]) -> bool:
    """Tell whether a corner such as `-` or a blank is an entry, and what follows it no labels."""
    hollow = all(row.cell(i) == top[0] for i, row in enumerate(body, 1))
    if not hollow or not all(map(_is_entry, top)):
        return False
    values = [parse_number(cell)[0] or 0 for cell in top[1:]]
    rising = values == sorted(set(values)) and values[0] >= 0
    counting = all(map(str.isdecimal, top[1:])) and len(set(values)) == len(values)
    return not (rising or counting) or (len(values) == 2 and top[0] != "")


def _shares(labels: Sequence[str], side: Sequence[str]) -> bool:
    return 2 * len(set(labels) & set(side)) > len(side)


def _is_measured(rows: Sequence[Row], start: int, stop: int | None = None) -> bool:
    """Tell whether some of these columns' numbers are negative or fractions, as no id is."""
    values = (parse_number(cell)[0] or 0 for row in rows for cell in row.cells[start:stop])
    return any(value < 0 or value % 1 for value in values)


def _is_hollow_dbm(rows: Sequence[Row]) -> bool:
    """Tell whether labelled rows hold signal levels around an empty diagonal."""
    return (
        len(rows) > 2
        and all(
            _is_entry(cell) and (parse_number(cell)[0] or 0) <= 0
            for row in rows
            for cell in row.cells[1:]
        )
        and _holds_levels(rows, skip=1)
    )


def _holds_levels(rows: Sequence[Row], skip: int) -> bool:
    """Tell a small matrix of measurements by its empty diagonal, and by what edges cannot hold."""
    diagonal = {parse_number(row.cell(i + skip))[0] or 0 for i, row in enumerate(rows)}
    if diagonal not in ({0}, {1}) or len(rows) < 2:
        return False
    if all(row.cell(i + skip) == "-" for i, row in enumerate(rows)):
        return True
    mirrored = len(rows) > 3 and not skip and _is_hollow_and_symmetric(rows)
    return mirrored or _is_measured(rows, skip, skip + 2)


def _is_hollow_and_symmetric(rows: Sequence[Row]) -> bool:
    return all(
        parse_number(row.cell(i))[0] == 0 and row.cell(j) == other.cell(i)
        for i, row in enumerate(rows)
        for j, other in enumerate(rows)
    )


def add_matrix(draft: Draft, table: Table, matrix: Matrix) -> None:
    body = matrix.body(table)
    n = len(body)
    labels = [row.cells[0] for row in body] if matrix.left else matrix.top
    if labels is None:
        draft.number_vertices(n)
    for place, label in enumerate(labels or ()):
        row = body[place] if matrix.left else table.rows[matrix.above]
        if place_of(draft, table, row, label) != place:
            raise repeated_id(table, row, label)
    order = [draft.places[label] for label in matrix.top] if matrix.top else range(n)

    rows, total = [], 0
    for row in body:
        cells = row.cells[matrix.left :]
        if len(cells) > n or (table.spaced and len(cells) < n):
            raise table.error(row, f"this row has {len(cells):,} entries, not {n:,}. Correct it.")
        value_of = {cell: entry(table, row, cell) for cell in set(cells)}
        rows.append({j: value_of[c] for j, c in zip(order, cells, strict=False) if value_of[c]})
        total += len(rows[-1])
        check_size(table.source, (total - n) / 2, MAX_CONFLICTS, "edges")
    connect_rows(draft, rows)


def entry(table: Table, row: Row, cell: str) -> float:
    if cell.casefold() in _NO or cell.casefold() in _YES:
        return float(cell.casefold() in _YES)
    if (value := parse_number(cell)[0]) is None:
        raise table.error(row, f"{quote(cell)} is not a number. Write 1 for an edge, 0 for none.")
    return value


def connect_rows(draft: Draft, rows: Sequence[Mapping[int, float]]) -> None:
    """Add an edge for each entry, none of which is 0, and keep the entries as its quality."""
    reading = draft.reading
    draft.directed = True
    values = {value for i, row in enumerate(rows) for j, value in row.items() if i != j}
    pairs = ((i, j) for i, row in enumerate(rows) for j in row if i != j or values <= {1})
    draft.connect(pairs)
    if reading.uses_quality or min(values, default=0) < 0:
        entries = [row[j] if i != j else None for i, row in enumerate(rows) for j in row]
        ends = ((i, j) for i, row in enumerate(rows) for j in row)
        draft.measures += filter(None, [measure("the matrix", ends, entries)])
    if reading.threshold is None and not values <= {1}:
        _doubt_entries(draft, rows, values)


def _doubt_entries(draft: Draft, rows: Sequence[Mapping[int, float]], values: set[float]) -> None:
    """Refuse to make an edge of every entry where a value must say which pairs have none."""
    n, low, high = len(rows), min(values), max(values)
    if low < 0:
        pairs = sum(i < j or i not in rows[j] for i, row in enumerate(rows) for j in row if i != j)
        if pairs == n * (n - 1) // 2 or low <= _INAUDIBLE_DBM or high > -10:
            raise draft.reading.error(
                f"this matrix seems to hold gains or signal levels, from {low:g} to {high:g}, and "
                "not edges. Give --threshold Q to keep the pairs at Q or above; Wi-Fi senses "
                "a frame from -82 dBm."
            )
        return
    full = all(len(row) - (i in row) == n - 1 for i, row in enumerate(rows))
    if full and len(values) > 1 and not draft.reading.format:
        raise draft.reading.error(
            f"this matrix seems to hold distances, gains or signal levels, from {low:g} to "
            f"{high:g}, and not edges. If higher is better, give --threshold Q to keep the pairs "
            "at Q or above; if not, save it as 0 and 1."
        )
    draft.notices.append(
        f"Took every entry but 0 as an edge. The values run from {low:g} to {high:g}; if higher "
        "is better, --threshold Q keeps those at Q or above."
    )
