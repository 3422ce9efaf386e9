"""A matrix that is laid out for the eye, so that only its column tells where a value belongs."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from bethemesh.errors import counted, listing, quote
from bethemesh.topology.cells.delimited import is_rule
from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import Row, Table, is_number
from bethemesh.topology.draft import Draft
from bethemesh.topology.limits import MAX_CELLS, check_size
from bethemesh.topology.readers.matrix import Matrix, add_matrix

Word = re.Match[str]

_WORD = re.compile(r"[^\s|│┃║:][^\s|│┃║]*")
_SEARCHED_LINES = 50


class Found(NamedTuple):
    lines: list[Row]
    above: int
    """The place of the line that labels the columns."""
    columns: int
    rows: int


def recognises(source: Source) -> bool:
    return _find(source.text) is not None


def read(source: Source) -> Draft:
    found = _find(source.text)
    assert found is not None
    lines, above, columns, rows = found
    labels, body = _words(lines[above])[-columns:], lines[above + 1 : above + 1 + rows]
    top, side = [_label(word) for word in labels], [_label(_words(line)[0]) for line in body]
    only_top, only_side = sorted({*top} - {*side}), sorted({*side} - {*top})
    check_size(source.reading.source, (rows + len(only_top)) ** 2, MAX_CELLS, "cells")
    table = Table(source.reading.source, [Row(lines[above].number, top + only_side)])
    for label, line in zip(side, body, strict=True):
        table.rows.append(Row(line.number, [label, *_cells(table, line, labels)]))
    table.rows += (Row(lines[above].number, [label]) for label in only_top)

    draft, known = Draft(source.reading), {*top, *side}
    around = [*lines[:above], *lines[above + 1 + rows :]]
    for line in around:
        words = [_label(word) for word in _words(line)]
        if sum(map(is_number, words)) > max(2, len(words) / 2) or words[0] in known:
            raise table.error(line, "there is more data than one matrix. Save each on its own.")
    if around:
        first = quote(around[0].cells[0].strip())
        draft.notices.append(f"Skipped {counted(len(around), 'line')} around the matrix: {first}.")
    if lone := only_top + only_side:
        draft.notices.append(f"The matrix has only a row or a column for {listing(lone, limit=4)}.")
    add_matrix(draft, table, Matrix(0, top + only_side, left=True))
    return draft


def _words(line: Row) -> list[Word]:
    return list(_WORD.finditer(line.cells[0]))


def _label(word: Word) -> str:
    return word[0].removesuffix(":")


def _find(text: str) -> Found | None:
    """Look for a line whose words, set in from the margin, are those that start the lines below."""
    filled = (
        Row(number, [line])
        for number, line in enumerate(text.split("\n"), 1)
        if _WORD.search(line) and not is_rule(line) and not line.startswith(("# ", "% "))
    )
    lines = list(islice(filled, _SEARCHED_LINES))
    for above, line in enumerate(lines[:_SEARCHED_LINES]):
        # Separators say more than spacing does, and the reader of tables goes by them.
        separated = re.search(r"[\t,;]", line.cells[0]) or line.cells[0].count("|") > 3
        if separated or len(line.cells[0]) > 2**17 or len(words := _words(line)) < 3:
            continue
        lines += islice(filled, max(0, above + 2 * len(words) - len(lines)))
        below = lines[above + 1 : above + 2 * len(words)]
        if size := _size(words, below):
            return Found([*lines, *filled], above, *size)
    return None


def _size(words: Sequence[Word], below: Sequence[Row]) -> tuple[int, int] | None:
    """Return how many columns and rows a matrix under these words has, if there is one."""
    side = [word for row in below if (word := _WORD.search(row.cells[0]))]
    top, names = [_label(word) for word in words], [_label(word) for word in side]
    shared = {*top} & {*names}
    if len(shared) < 2:
        return None
    sizes = range(len(top), max(2, len(top) - 5), -1)
    columns = rows = next((n for n in sizes if sorted(top[-n:]) == sorted(names[:n])), 0)
    if not columns:  # some radios only sent, or only listened
        rows = max(k for k, name in enumerate(names, 1) if name in shared)
        columns = sum(word.start() >= side[0].end() for word in words)
        if columns < 3 or 2 * len(shared) <= max(rows, columns) or len({*names[:rows]}) < rows:
            return None
    while rows < len(below) and names[rows] not in names[:rows] and _has_only_numbers(below[rows]):
        rows += 1
    corner = top[:-columns]
    indented = words[-columns].start() >= min(word.end() for word in side[:rows])
    if not indented or (corner and all(map(is_number, corner))):
        return None
    values = (word[0] for row in below[:rows] for word in _words(row)[1:])
    return (columns, rows) if any(is_number(v) or v in ("x", "X") for v in values) else None


def _has_only_numbers(line: Row) -> bool:
    """Tell the row of a radio that has no column, whose label is a number as the others are."""
    return all(is_number(_label(word)) for word in _words(line))


def _cells(table: Table, line: Row, labels: Sequence[Word]) -> list[str]:
    """Return a row's entries, each under the one label that it lines up with."""
    values = _words(line)[1:]
    if len(values) > len(labels):
        raise table.error(line, f"this row has more than {len(labels):,} entries. Correct it.")
    if len(values) == len(labels):
        return [value[0] for value in values]
    cells = [""] * len(labels)
    for value in values:
        k = bisect_left(labels, value.start() + 1, key=lambda label: label.end())
        under = [j for j in (k, k + 1) if j < len(labels) and labels[j].start() < value.end()]
        if len(under) != 1 or cells[under[0]] or "\t" in line.cells[0]:
            raise table.error(
                line,
                f"{quote(value[0])} stands under no one label, and the row has blanks. "
                "Line up the columns, or write - in each blank.",
            )
        cells[under[0]] = value[0]
    return cells
