"""trace.csv: one line for each link and round."""

import re
from collections.abc import Container, Iterator, Sequence
from functools import lru_cache
from itertools import chain, repeat
from math import isfinite
from operator import itemgetter
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from pydantic_core import to_json

from bethemesh.errors import InputError, quote
from bethemesh.protocol.messages import Row
from bethemesh.protocol.model import ENDLESS, MAX_ROUNDS
from bethemesh.protocol.topics import percent_encoded

HEADER = "format,link,round,time_s,y,r,lags,overloaded\n"
MEASURED_HEADER = HEADER.replace("\n", ",airtime\n")
"""Of a run whose links measure the air."""

# What a spreadsheet would take for a formula, and what would need CSV's quotes.
_UNSAFE = re.compile(r'^[-=+@\s]|[%,;"\x00-\x1f]')
_FLAGS = {False: "0", True: "1"}


@lru_cache(maxsize=1 << 16)
def link_cell(link: str) -> str:
    return _UNSAFE.sub(percent_encoded, link)


def transposed(rows: Sequence[tuple[str, Row]]) -> list[list[Any]]:
    """Return the links, and then a list for each field of a row."""
    cells, width = list(chain.from_iterable(map(itemgetter(1), rows))), len(Row._fields)
    return [list(map(itemgetter(0), rows)), *(cells[place::width] for place in range(width))]


def format_rows(rows: Sequence[tuple[str, Row]], measured: bool = False) -> str:
    """Go column by column, which takes no step of Python's for a row."""
    links, *numbers, lags, overloaded, airtimes = transposed(rows)
    columns = [
        repeat("1"),
        map(link_cell, links),
        *map(_numbers, numbers),
        lags,
        map(_FLAGS.__getitem__, overloaded),
        *([_numbers(airtimes)] if measured else []),
    ]
    return "\n".join([*map(",".join, zip(*columns, strict=False)), ""])


def _numbers(values: list[Any]) -> list[str]:
    """Write each as `repr` would. pydantic is several times faster, but has other exponents."""
    text = to_json(values)[1:-1].decode()
    cells = text.replace("null", "").split(",")
    if "e" not in text and "0.0000" not in text:
        return cells
    return [
        repr(value) if "e" in cell or "0.0000" in cell else cell
        for value, cell in zip(values, cells, strict=True)
    ]


def parse_row(line: str, last_round: int = ENDLESS) -> tuple[str, Row]:
    """Return one line's link and row, or raise ValueError."""
    cells = line.split(",")
    airtime = float(text) if len(cells) == 9 and (text := cells.pop().strip()) else None
    version, link, round_text, time_text, y_text, r_text, lags, overloaded = cells
    if version != "1":
        raise ValueError(f"its format is {quote(version)}, and this bethemesh reads format 1")
    round, time_s = int(round_text), float(time_text)
    y, r = (float(y_text), float(r_text)) if y_text or r_text else (None, None)
    is_finite = isfinite(time_s + (y or 0) + (r or 0))
    if not (0 <= round <= last_round and is_finite and 0 <= (airtime or 0) <= 1):
        raise ValueError("a number is out of range")
    row = Row(round, time_s, y, r, lags, overloaded.startswith("1"), airtime)
    return unquote(link) if "%" in link else link, row


def read_rows(path: Path, links: Container[str] | None) -> Iterator[tuple[str, Row]]:
    """`links` is None for a served network, whose links change and whose rounds have no end."""
    number, last_round = 1, ENDLESS if links is None else MAX_ROUNDS
    try:
        with path.open(encoding="utf-8-sig") as file:
            if file.readline() not in (HEADER, MEASURED_HEADER):
                raise ValueError(f"the header is not {HEADER.strip()}")
            for line in file:
                number += 1
                # A line without its end is still being written, or was torn by a kill.
                if line != "\n" and line.endswith("\n"):
                    link, row = parse_row(line, last_round)
                    if links is not None and link not in links:
                        raise ValueError(f"the topology has no link {quote(link)}")
                    yield link, row
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path}, line {number} is damaged: {error}.") from None
