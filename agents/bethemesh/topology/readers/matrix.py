"""An adjacency matrix in a table, with or without labels."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from bethemesh.errors import listing, quote
from bethemesh.topology.cells.records import place_of, repeated_id
from bethemesh.topology.cells.table import Row, Table, is_number, parse_number
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.limits import MAX_CELLS, MAX_CONFLICTS, check_size

_NO = {"", "0", "0.0", "-", "false", "nan", "na", "inf"}
_YES = {"1", "x", "true"}
_TITLE_ROWS = 5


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
        numbered = len(set(side)) == n > 2 and _is_binary(body, skip=1)
        bare = all(map(is_number, top)) and not numbered
        entries = n > 2 or all(map(_is_entry, body[0].cells[1:]))
        if set(labels) == set(side) and entries and not bare:
            return Matrix(above, labels, left=True)
        if list(corner) == [""] and n > 3 and _is_binary(body, skip=1):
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
        if reading.range_m is None and _is_binary(body, skip=matrix.left):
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

    rows, values, total = [], set(), 0
    for row in body:
        cells = row.cells[matrix.left :]
        if len(cells) > n or (table.spaced and len(cells) < n):
            raise table.error(row, f"this row has {len(cells):,} entries, not {n:,}. Correct it.")
        value_of = {cell: _entry(table, row, cell) for cell in set(cells)}
        values |= set(value_of.values())
        rows.append([j for j, cell in zip(order, cells, strict=False) if value_of[cell]])
        total += len(rows[-1])
        check_size(table.source, (total - n) / 2, MAX_CONFLICTS, "edges")
    connect_rows(draft, rows, values)


def _entry(table: Table, row: Row, cell: str) -> float:
    if cell.casefold() in _NO or cell.casefold() in _YES:
        return float(cell.casefold() in _YES)
    if (value := parse_number(cell)[0]) is None:
        raise table.error(row, f"{quote(cell)} is not a number. Write 1 for an edge, 0 for none.")
    return value


def connect_rows(draft: Draft, rows: Sequence[Sequence[int]], values: set[float]) -> None:
    """Add an edge for each entry that is not 0, unless the entries seem to be measurements."""
    n = len(rows)
    if weights := values - {0, 1}:
        full = all(len(row) - (i in row) == n - 1 for i, row in enumerate(rows))
        if (min(weights) < 0 or (full and len(values - {0}) > 1)) and not draft.reading.format:
            raise draft.reading.error(
                "this matrix seems to hold distances, gains or signal levels, not edges. Save it "
                "as 0 and 1, or give --format matrix to take every entry but 0 as an edge."
            )
        draft.notices.append(
            f"Took every entry but 0 as an edge; the values, up to {max(weights):g}, are not used."
        )
    draft.directed = True
    draft.connect((i, j) for i, row in enumerate(rows) for j in row)
