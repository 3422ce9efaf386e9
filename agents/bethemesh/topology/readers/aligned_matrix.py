"""A matrix that is laid out for the eye, so that only its column tells where a value belongs."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from itertools import islice

from bethemesh.errors import counted, quote
from bethemesh.topology.cells.delimited import RULE
from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import Row, Table, is_number
from bethemesh.topology.draft import Draft
from bethemesh.topology.limits import MAX_CELLS, check_size
from bethemesh.topology.readers.matrix import Matrix, add_matrix

Word = re.Match[str]

_WORD = re.compile(r"[^\s|│┃║]+")
_SEARCHED_LINES = 50


def recognises(source: Source) -> bool:
    return _find(source.text) is not None


def read(source: Source) -> Draft:
    found = _find(source.text)
    assert found is not None
    lines, above, n = found
    check_size(source.reading.source, n * n, MAX_CELLS, "cells")
    labels = _words(lines[above])[-n:]
    top = [_label(word) for word in labels]
    table = Table(source.reading.source, [Row(lines[above].number, top)])
    for line in lines[above + 1 : above + 1 + n]:
        label, *values = _words(line)
        table.rows.append(Row(line.number, [_label(label), *_cells(table, line, labels, values)]))
    around = [*lines[:above], *lines[above + 1 + n :]]
    for line in around:
        words = [_label(word) for word in _words(line)]
        if sum(map(is_number, words)) > max(2, len(words) / 2) or words[0] in top:
            raise table.error(line, "there is more data than one matrix. Save each on its own.")
    draft = Draft(source.reading)
    if around:
        first = quote(around[0].cells[0].strip())
        draft.notices.append(f"Skipped {counted(len(around), 'line')} around the matrix: {first}.")
    add_matrix(draft, table, Matrix(0, top, left=True))
    return draft


def _words(line: Row) -> list[Word]:
    return [word for word in _WORD.finditer(line.cells[0]) if word[0] != ":"]


def _label(word: Word) -> str:
    return word[0].removesuffix(":")


def _find(text: str) -> tuple[list[Row], int, int] | None:
    """Return the lines, the place of the one whose labels start those below, and their count."""
    filled = (
        Row(number, [line])
        for number, line in enumerate(text.split("\n"), 1)
        if _WORD.search(line) and not RULE.match(line) and not line.startswith(("# ", "% "))
    )
    lines = list(islice(filled, _SEARCHED_LINES))
    for above, line in enumerate(lines[:_SEARCHED_LINES]):
        # Separators say more than spacing does, and the reader of tables goes by them.
        separated = re.search(r"[\t,;]|(?:\|.*){4}", line.cells[0][: 2**12])
        if separated or len(line.cells[0]) > 2**17 or len(words := _words(line)) < 3:
            continue
        lines += islice(filled, max(0, above + 1 + len(words) - len(lines)))
        below = lines[above + 1 : above + 1 + len(words)]
        side = [word for row in below if (word := _WORD.search(row.cells[0]))]
        for n in range(len(side), max(2, len(words) - 5), -1):
            labels, corner = words[-n:], words[:-n]
            same = sorted(map(_label, labels)) == sorted(map(_label, side[:n]))
            indented = labels[0].start() >= min(word.end() for word in side[:n])
            if same and indented and not (corner and all(is_number(w[0]) for w in corner)):
                values = (word[0] for row in below[:n] for word in _words(row)[1:])
                if any(is_number(value) or value.casefold() == "x" for value in values):
                    return [*lines, *filled], above, n
    return None


def _cells(table: Table, line: Row, labels: Sequence[Word], values: Sequence[Word]) -> list[str]:
    """Return a row's entries, each under the one label that it lines up with."""
    if len(values) >= len(labels):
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
