"""The columns that say how well a pair of radios hear each other, and on which channel."""

from collections.abc import Mapping, Sequence
from functools import cache

from bethemesh.errors import listing, quote
from bethemesh.topology.cells.columns import hinted_qualities, is_etx, is_ratio
from bethemesh.topology.cells.table import Table, is_blank, is_number, parse_number
from bethemesh.topology.channels import channels_in
from bethemesh.topology.draft import Draft, Pair
from bethemesh.topology.measurements import measure

_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0, "-inf": -999.0, "-infinity": -999.0}
_ENDLESS = {"inf", "infinite", "infinity"}


def add_qualities(
    draft: Draft, table: Table, roles: Mapping[str, int], pairs: Sequence[Pair | None]
) -> list[bool]:
    """Add the table's measures to the draft, and return whether each row delivered anything."""
    delivered = [True] * len(pairs)
    for role in ("quality", "signal"):
        if role not in roles or (values := _values(draft, table, roles[role])) is None:
            continue
        name, title, ends = table.name(roles[role]), table.title(roles[role]), pairs
        if is_ratio(name):
            delivered = [value != 0 for value in values]
        if role == "quality" and "reverse" in roles:
            values += _values(draft, table, roles["reverse"]) or [None] * len(pairs)
            ends = [*pairs, *(pair and (pair[1], pair[0]) for pair in pairs)]
        if found := measure(
            f"1 / {title}" if is_etx(name) else title, ends, values, is_ratio(name)
        ):
            draft.measures.append(found)
    unused = [table.name(k) for k in hinted_qualities(table.header)]
    if unused and not {*roles, *draft.reading.columns} & {"quality", "signal"}:
        draft.notices.append(
            f"Took every row as an edge, as any of {listing(unused, limit=4)} could be the link "
            "quality. Pick one with --column quality=NAME."
        )
    return delivered


def looks_measured(table: Table, column: int) -> bool:
    """Tell whether a column without a name holds decibels, or ratios of which some are 0."""
    cells = {row.cell(column) for row in table.rows}
    values = {value for cell in cells if (value := parse_number(cell)[0]) is not None}
    return bool(values) and (min(values) < -30 or (min(values) == 0 < max(values) <= 1))


def _values(draft: Draft, table: Table, column: int) -> list[float | None] | None:
    """Return a column's numbers, or None if it holds only words and nothing depends on it."""
    inverse = is_etx(table.name(column))
    known: dict[str, float | None] = {}
    values = []
    for row in table.rows:
        cell = row.cell(column)
        if cell not in known:
            value = _WORDS.get(cell.casefold(), parse_number(cell)[0])
            if inverse and cell.casefold() in _ENDLESS:
                value = 0.0
            elif value is None and not is_blank(cell):
                problem = f"{quote(cell)} in {table.title(column)} is not a number."
                numeric = any(is_number(other.cell(column)) for other in table.rows)
                if draft.reading.uses_quality:
                    raise table.error(row, f"{problem} Correct it, or leave it blank.")
                if numeric:
                    advice = "Correct it, or keep every row as an edge with --column quality=."
                    raise table.error(row, f"{problem} {advice}")
                draft.notices.append(f"Ignored a link quality, as {problem}")
                return None
            elif inverse and value is not None:
                value = 1 / value if value > 0 else None
            known[cell] = value
        values.append(known[cell])
    return values


def add_channels(
    draft: Draft, table: Table, roles: Mapping[str, int], keys: Sequence[int | Pair | None]
) -> None:
    """Collect the channels on which each vertex or edge was seen."""
    if "channel" not in roles:
        return
    parsed, column = cache(channels_in), roles["channel"]
    for key, cell in set(zip(keys, (row.cell(column) for row in table.rows), strict=True)):
        if key is not None and (names := parsed(cell)):
            place = key if isinstance(key, int) else (min(key), max(key))
            draft.channels.setdefault(place, set()).update(names)
