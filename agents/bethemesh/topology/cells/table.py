"""Rows of text under a header, and the numbers that they hold.

Every format ends up here, since the attributes of a graph's nodes and edges are tables too.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bethemesh.errors import InputError, counted, listing, quote

_BLANK = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "---", "?"}
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:([ ,.'’])[0-9]{3})(?:\1[0-9]{3})*(?:[.,][0-9]+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SIGNS = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\xa0": " ", "\u202f": " ", "°": None, "．": ".", "，": ",", "－": "-"}
)


class Row(NamedTuple):
    number: int
    cells: Sequence[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Table:
    source: str
    rows: list[Row]
    header: Sequence[str] = ()
    unit: str = "line"
    """What a row's number counts."""
    semicolons: bool = False
    """Whether semicolons part the cells, which they do where the decimal mark is a comma."""
    spaced: bool = False
    """Whether white space parts the cells, so that none can be left blank."""

    def error(self, row: Row, problem: object) -> InputError:
        return InputError(f"{self.source}, {self.unit} {row.number}: {problem}")

    @property
    def shape(self) -> str:
        width = max(len(row.cells) for row in self.rows)
        return f"the table has {counted(len(self.rows), 'row')} of {counted(width, 'column')}"

    def name(self, column: int) -> str:
        return self.header[column] if column < len(self.header) else ""

    def title(self, column: int) -> str:
        named = self.name(column)
        return quote(named) if named else f"column {column + 1}"

    def numbers(self, column: int, advice: str) -> list[float | None]:
        """Return a column's finite numbers, with None where a cell is blank."""
        values: list[float | None] = []
        marks: dict[str, Row] = {}
        doubtful: dict[str, Row] = {}
        for row in self.rows:
            cell = row.cell(column)
            value, mark = parse_number(cell)
            if value is None and not is_blank(cell):
                problem = f"{quote(cell)} in {self.title(column)} is not a finite number."
                raise self.error(row, f"{problem} {advice}")
            if mark and mark not in marks:
                (doubtful if _EITHER_WAY.fullmatch(cell) else marks).setdefault(mark, row)
            values.append(value)
        for mark, row in doubtful.items():
            other = "." if mark == "," else ","
            unusual = mark == "," and not self.semicolons
            if mark not in marks and (unusual or other in marks or other in doubtful):
                raise self.error(
                    row,
                    f'in {quote(row.cell(column))}, "{mark}" could mark decimals or thousands. '
                    f"Save {self.title(column)} with decimal points and no thousands separators.",
                )
        return values


def parse_number(cell: str) -> tuple[float | None, str]:
    """Return a cell's finite value, if it has one, and the decimal mark that it implies."""
    try:
        value, mark = float(cell), "." if "." in cell else ""
    except ValueError:
        text = cell.translate(_SIGNS).removesuffix("dBm").removesuffix("dB").strip()
        scale, text = (100, text[:-1].rstrip()) if text.endswith("%") else (1, text)
        mark = "," if text.rfind(",") > text.rfind(".") else "." if "." in text else ""
        if (grouped := _GROUPED.fullmatch(text)) and not _EITHER_WAY.fullmatch(text):
            text = text.replace(grouped[1], "")
            mark = {",": ".", ".": ","}.get(grouped[1], mark)
        try:
            value = float(text.replace(",", ".")) / scale
        except ValueError:
            return None, ""
    return (value, mark) if math.isfinite(value) and "_" not in cell else (None, "")


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANK


def is_number(cell: str) -> bool:
    return parse_number(cell)[0] is not None


def take_header(table: Table, k: int, roles: Mapping[str, int]) -> None:
    """Make row `k` the header and keep the rows below it, if they fit under it."""
    row = table.rows[k]
    used = {row.cell(column) for column in roles.values()} - {""}
    if twice := sorted(name for name in used if row.cells.count(name) > 1):
        raise table.error(row, f"more than one column is called {listing(twice)}. Rename one.")
    table.header = row.cells
    # Files that were joined repeat their header.
    table.rows = [below for below in table.rows[k + 1 :] if below.cells != row.cells]
    for below in table.rows:
        if len(below.cells) > len(row.cells) and table.unit == "line":
            raise table.error(
                below,
                f"there are {len(below.cells)} values under {len(row.cells)} headers. "
                "Put values that hold the separator in quotes, or complete the header.",
            )
