"""k7, the connectivity traces of 6TiSCH: a line of JSON, and then CSV."""

import re

from bethemesh.topology.cells.delimited import split_text
from bethemesh.topology.cells.source import Source
from bethemesh.topology.draft import Draft
from bethemesh.topology.readers.tabular import read_table

_START = re.compile(r"\s*\{.*\}[ \t,;]*(?=\n\s*+[^{\[\]}\n]*\bsrc\b)", re.IGNORECASE)


def recognises(source: Source) -> bool:
    return _START.match(source.head) is not None


def read(source: Source) -> Draft:
    about = _START.match(source.text)
    assert about is not None
    rows = "\n" * about[0].count("\n") + source.text[about.end() :]
    table = split_text(source.reading.source, rows, source.notices)
    draft = read_table(table, source.reading, mesh=True)
    stated = re.search(r'"node_count": *([0-9]{1,9})', about[0])
    if stated and int(stated[1]) != len(draft.places):
        draft.notices.append(
            f"The first line promises {int(stated[1]):,} radios, but the rows name "
            f"{len(draft.places):,}."
        )
    return draft
