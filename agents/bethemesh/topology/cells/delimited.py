"""From delimited text to rows of trimmed cells, without the empty ones."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from bethemesh.errors import InputError, counted, quote
from bethemesh.topology.cells.columns import find_roles
from bethemesh.topology.cells.table import Row, Table, is_number
from bethemesh.topology.limits import MAX_CELLS, MAX_COLUMNS, MAX_CONFLICTS, check_size, printable

_COMMENT = re.compile(r"[ \t]*(?:[#%]+(?:\s|$)|//\s|##|%%|#[/!]|```)")
_TOKEN = re.compile(r'"([^"]*)"(?!\S)|(\([^()]*\)(?!\S)|\S+(?: [(\[][a-z°]{1,7}[)\]])?)')
_TUPLE = re.compile(r"(?<![^\s,;|])\(-?[0-9.]+(?:, ?-?[0-9.]+)+\)(?![^\s,;|])")
_RULE_MARKS = "-=_+|: \t" + "".join(map(chr, range(0x2500, 0x2580)))
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]+,[0-9]+(?:[eE][+-]?[0-9]+)?")
_INVISIBLE = " \t\n\xa0\u2007\u202f\u3000\u200b\ufeff"
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "totale", "итого", "合计", "合計"}
_MAX_ROWS = 2 * MAX_CONFLICTS
_SAMPLE = 200


def split_text(source: str, text: str, notices: list[str]) -> Table:
    """Split text at its delimiter, which is a tab, `;`, `|`, `,` or else white space."""
    check_size(source, text.count("\n"), _MAX_ROWS, "lines")
    check_size(source, sum(map(text.count, ",;|\t")), MAX_CELLS, "cells")
    lines = text.split("\n")
    stated = re.fullmatch(r'"?sep=([^"])"?[,;]*', lines[0])
    if stated:
        lines[0] = ""
    heading = _blank_comments(lines)
    delimiter = stated[1] if stated else _delimiter(lines)
    table = Table(source, [], semicolons=delimiter == ";", spaced=delimiter is None)
    table.rows = tidy(source, _cells(source, lines, delimiter))

    # numpy.savetxt, among others, writes the header as the last comment above the data.
    if heading and table.rows:
        cells = next(_cells(source, [heading.cells[0]], delimiter), heading).cells
        roles = find_roles(cells, {})
        names_columns = len(roles) >= 2 and len(cells) == len(table.rows[0].cells)
        if names_columns and len(find_roles(table.rows[0].cells, {})) < 2:
            table.rows.insert(0, Row(heading.number, [cell.strip() for cell in cells]))
    _settle_hashes(table, notices)
    drop_total(table, notices)
    return table


def words(line: str) -> list[str]:
    """Split at white space, keeping `"AP 1"`, `(0, 1)` and `x (m)` whole, up to a comment."""
    if "#" in line:
        line = re.sub(r'\s#\s[^"]*$', "", line, count=1)
    if '"' in line or "(" in line or "[" in line:
        return [quoted or bare for quoted, bare in _TOKEN.findall(line)]
    return line.split()


def is_rule(line: str) -> bool:
    """Tell a line that is drawn under a header, or around a table, from a row of dashes."""
    if line.strip(_RULE_MARKS):
        return False
    drawn = any(mark * 3 in line for mark in "-=_─═") and "- -" not in line
    return drawn or "----" in line or "|-|" in line or "|:-" in line or "| --- |" in line


def _blank_comments(lines: list[str]) -> Row | None:
    """Empty the comments and rules, and return the last comment that stands above the data."""
    heading, above = None, True
    for k, line in enumerate(lines):
        if _COMMENT.match(line):
            lines[k] = ""
            if above:
                heading = Row(k + 1, [line.lstrip("#%/ \t")])
        elif is_rule(line):
            lines[k] = ""
        elif above and line.strip():
            above = False
    return heading


def _delimiter(lines: Iterable[str]) -> str | None:
    """Return the delimiter that gives most of the first lines one width."""
    filled = (line for line in lines if line.strip(" \t,;|"))
    sample = [
        _TUPLE.sub("t", re.sub(r'"[^"]*"', "q", line))
        for line, _ in zip(filled, range(_SAMPLE), strict=False)
    ]

    def agreement(delimiter: str) -> int:
        widths = Counter(line.count(delimiter) for line in sample if delimiter in line)
        return max(widths.values()) if 2 * widths.total() >= len(sample) > 0 else 0

    best = max("\t;|,", key=agreement)
    if not agreement(best):
        return None
    if best == ",":
        spaced = [line.split() for line in sample[len(sample) // 2 :] if "," in line]
        decimal = (_DECIMAL_COMMA.fullmatch(w) for line in spaced for w in line if "," in w)
        if spaced and min(map(len, spaced)) > 2 and all(decimal):
            return None
    if best == "\t" and _tabs_only_align(sample):
        return None
    return best


def _tabs_only_align(sample: Sequence[str]) -> bool:
    by_tab = {len(line.rstrip().split("\t")) for line in sample}
    by_space = {len(line.split()) for line in sample}
    return len(by_space) == 1 < len(by_tab)


def _cells(source: str, lines: Sequence[str], delimiter: str | None) -> Iterator[Row]:
    if delimiter is None:
        total = 0
        for number, line in enumerate(lines, 1):
            cells = line.split(None, MAX_COLUMNS) if len(line) > 2**20 else words(line)
            total += len(cells)
            check_size(source, total, MAX_CELLS, "cells")
            yield Row(number, cells)
        return
    # Spaces after a closing quote are harmless, but the strict reader refuses them.
    padding = re.compile(rf'(?<=[^"{re.escape(delimiter)}]")[ \xa0]+(?={re.escape(delimiter)}|$)')
    trimmed = ((padding.sub("", line) if '" ' in line else line) + "\n" for line in lines)
    if delimiter == ",":
        trimmed = (_quote_tuples(line) if "(" in line else line for line in trimmed)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, line {number}: the row cannot be split into cells "
            f"({printable(str(error))}). Check that its quotation marks come in pairs."
        ) from None


def _quote_tuples(line: str) -> str:
    """Keep `(0, 1),(0, 2)` as two cells. networkx names the nodes of a grid so."""
    cells = _TUPLE.sub("\0", line).split(",")
    whole = all(cell.strip() == "\0" for cell in cells if "\0" in cell)
    return _TUPLE.sub(r'"\g<0>"', line) if whole and '"' not in line else line


def tidy(source: str, rows: Iterable[Row]) -> list[Row]:
    """Trim the cells, and drop empty rows and the empty columns on either side."""
    kept = []
    recent: dict[str, str] = {}
    for number, raw in rows:
        check_size(source, len(raw), MAX_COLUMNS, "columns", "Give it as a list of edges.")
        # A log repeats a few ids and values, which then need to be held only once.
        cells = [recent.setdefault(text := cell.strip(_INVISIBLE), text) for cell in raw]
        if len(recent) > 2**15:
            recent.clear()
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(Row(number, tuple(cells)))
    if all(not row.cells[0] for row in kept):
        margin = min((next(k for k, c in enumerate(row.cells) if c) for row in kept), default=0)
        return [Row(number, cells[margin:]) for number, cells in kept]
    return kept


def _settle_hashes(table: Table, notices: list[str]) -> None:
    """Decide whether rows such as `#7 #8` hold ids or were commented out, and say which."""
    hashed = [row for row in table.rows if row.cells[0].startswith("#")]
    others = [row for row in table.rows if not row.cells[0].startswith("#")]
    if hashed and hashed[0] is table.rows[0] and len(find_roles(hashed[0].cells, {})) >= 2:
        del hashed[0]  # a header such as `#source,target`
    if not hashed:
        return
    widths = {len(row.cells) for row in others}
    elsewhere = any(cell.startswith("#") for row in table.rows for cell in row.cells[1:2])
    numbered = len(others) > 1 and all(is_number(row.cells[0]) for row in others[1:])
    comments = {
        row.number
        for row in hashed
        if others and not elsewhere and (numbered or len(row.cells) not in widths)
    }
    table.rows = [row for row in table.rows if row.number not in comments]
    if comments:
        notices.append(f'Skipped {counted(len(comments), "line")} starting with "#" as comments.')
    if len(hashed) > len(comments) and not elsewhere:
        lines = counted(len(hashed) - len(comments), "line")
        notices.append(f'Read {lines} starting with "#" as data; a comment starts with "# ".')


def drop_total(table: Table, notices: list[str]) -> None:
    """Drop a spreadsheet's last row of sums, which would pass for one more vertex."""
    if len(table.rows) < 3:
        return
    label, *rest = table.rows[-1].cells
    sums = label.casefold().rstrip(":") in _TOTALS and all(map(is_number, filter(None, rest)))
    if sums and not any(label in row.cells for row in table.rows[:-1]):
        notices.append(f"Skipped the last row, {quote(label)}, as a row of sums.")
        table.rows.pop()
