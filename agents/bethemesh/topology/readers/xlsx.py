"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from bethemesh.errors import InputError, listing, quote, suggestion
from bethemesh.topology.cells.delimited import drop_total, tidy
from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import Row, Table
from bethemesh.topology.draft import Reading
from bethemesh.topology.limits import MAX_CELLS, check_bytes, check_size


def recognises(source: Source) -> bool:
    return source.data.startswith(b"PK\x03\x04")


def read(source: Source) -> Table:
    """Return the rows of the only worksheet with content, or of the one that was named."""
    from openpyxl import load_workbook

    data, reading = source.data, source.reading
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            check_bytes(reading.source, sum(member.file_size for member in archive.infolist()))
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no cells
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _choose({sheet.title: sheet for sheet in book.worksheets}, reading)
            table = Table(
                reading.source, tidy(reading.source, _sheet_rows(sheet, reading)), unit="row"
            )
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever a damaged part provokes
        raise reading.error(
            "this archive is not an .xlsx workbook that can be read. "
            "Unpack it, or save it again as .xlsx or CSV."
        ) from None
    drop_total(table, source.notices)
    return table


def _choose(sheets: dict[str, Any], reading: Reading) -> Any:
    if reading.sheet is not None:
        if reading.sheet not in sheets:
            advice = suggestion(reading.sheet, sheets)
            raise reading.error(f"there is no sheet called {quote(reading.sheet)}. {advice}")
        return sheets[reading.sheet]
    filled = [name for name, sheet in sheets.items() if _has_table(sheet, reading)]
    if len(filled) > 1:
        raise reading.error(f"the sheets {listing(filled)} all hold tables. Pick one with --sheet.")
    return sheets[(filled or list(sheets))[0]]


def _has_table(sheet: Any, reading: Reading) -> bool:
    return any(sum(map(bool, row.cells)) > 1 for row in _sheet_rows(sheet, reading))


def _sheet_rows(sheet: Any, reading: Reading) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly
    total = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        total += len(cells) + 10
        check_size(reading.source, total, MAX_CELLS, "cells")
        yield Row(number, [_shown(cell) for cell in cells])


def _shown(cell: Any) -> str:
    """Return a cell as its sheet shows it, as far as ids depend on that: 7, not 7.0; and 007."""
    value = cell.value
    if type(value) in (int, float) and float(value).is_integer():
        padded = re.fullmatch("0+", cell.number_format or "")
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    return "" if value is None else str(value)
