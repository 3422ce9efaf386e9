"""CSV, and any other text whose lines split into cells."""

from bethemesh.topology.cells.delimited import split_text
from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import Table


def recognises(source: Source) -> bool:
    return True


def read(source: Source) -> Table:
    return split_text(source.reading.source, source.text, source.notices)
