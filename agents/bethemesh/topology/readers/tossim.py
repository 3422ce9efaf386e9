"""The link gains of TinyOS's simulator: lines `gain FROM TO DB` and `noise NODE MEAN VARIANCE`."""

import re

from bethemesh.topology.cells.delimited import split_text
from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import Row, Table

_GAIN = re.compile(r'(?mi)^[ "]*gain(?:[ \t,;"]+[0-9]+){2}[ \t,;"]+[-−]?[0-9]')


def recognises(source: Source) -> bool:
    return _GAIN.search(source.head) is not None


def read(source: Source) -> Table:
    table = split_text(source.reading.source, source.text, source.notices)
    gains, noisy = [], []
    for row in table.rows:
        kind = row.cells[0].casefold()
        numbered = all(re.fullmatch("[0-9]+", cell) for cell in row.cells[1:3])
        if kind == "gain" and len(row.cells) == 4 and numbered:
            gains.append(row)
        elif kind == "noise" and len(row.cells) > 1:
            noisy.append(Row(row.number, row.cells[:2]))
        else:
            raise table.error(row, "expected `gain FROM TO DB` or `noise NODE …`. Correct it.")
    linked = {name for row in gains for name in row.cells[1:3]}
    table.rows = gains + [row for row in noisy if row.cells[1] not in linked]
    table.header = ["kind", "source", "target", "gain"]
    return table
