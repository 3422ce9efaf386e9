"""From tables of vertices and of edges into a draft: ids, positions, rates and weights."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import TypeVar

from bethemesh.errors import InputError, counted, listing, quote
from bethemesh.topology.cells.columns import is_utility_weight, metres_per_unit
from bethemesh.topology.cells.qualities import add_channels, add_qualities, looks_measured
from bethemesh.topology.cells.table import Row, Table
from bethemesh.topology.draft import Draft, Pair
from bethemesh.topology.limits import id_problem

Roles = Mapping[str, int]
Position = tuple[float, ...]
Key = TypeVar("Key", bound=Hashable)

_WIRED = {
    *("wired", "wire", "cable", "ethernet", "eth", "lan", "copper", "fiber", "fibre", "dsl"),
    *("vpn", "tunnel", "fastd", "l2tp", "gre", "vxlan", "wireguard", "openvpn"),
    "other",  # what batman-adv calls an interface that is neither Wi-Fi nor a tunnel
}


def place_of(draft: Draft, table: Table, row: Row, name: str) -> int:
    try:
        return draft.vertex(name)
    except ValueError as problem:
        raise table.error(row, problem) from None


def axes_of(roles: Collection[str]) -> list[str]:
    """Return the roles that make up a position. Degrees win, as their unit is beyond doubt."""
    if "lat" in roles and "lon" in roles:
        return ["lon", "lat"]
    return [axis for axis in "xyz" if axis in roles] if "x" in roles and "y" in roles else []


def read_positions(draft: Draft, table: Table, roles: Roles) -> list[Position | None]:
    """Return each row's position, or None where it has none."""
    axes = axes_of(roles)
    if not axes:
        return [None] * len(table.rows)
    draft.geographic = axes[0] == "lon"
    columns = [
        table.numbers(roles[axis], f"Correct it, or pick another with --column {axis}=NAME.")
        for axis in axes
    ]
    if len(axes) == 3 and all(z is None for z in columns[2]):
        del axes[2], columns[2]
    if not draft.geographic and len(table.header) > max(roles.values()):
        for k, axis in enumerate(axes):
            if (scale := metres_per_unit(table.header[roles[axis]])) != 1:
                columns[k] = [value and value * scale for value in columns[k]]
                draft.notices.append(f"Converted {table.title(roles[axis])} to metres.")
    unused = [table.title(roles[axis]) for axis in "xyz" if axis in roles]
    if draft.geographic and unused and draft.reading.range_m:
        draft.notices.append(f"Used latitude and longitude, and not {', '.join(unused)}.")

    positions: list[Position | None] = []
    for row, point in zip(table.rows, zip(*columns, strict=True), strict=True):
        # Receivers without a fix report 0° 0°, which lies in the open sea.
        if point[0] is None or point[1] is None or (draft.geographic and not any(point)):
            positions.append(None)
        elif point[-1] is None:
            raise table.error(row, "z is blank. Fill it in, or ignore heights with --column z=.")
        elif draft.geographic and not (-180 <= point[0] <= 360 and abs(point[1]) <= 90):
            raise table.error(
                row,
                f"latitude {point[1]:g}, longitude {point[0]:g} is not on Earth. "
                "Correct it, or name the columns with --column lat=NAME --column lon=NAME.",
            )
        else:
            positions.append(
                (point[0] - 360, point[1]) if draft.geographic and point[0] > 180 else point
            )
    return positions


def read_demands(
    table: Table,
    roles: Roles,
    role: str,
    keys: Sequence[Key | None],
    into: dict[Key, float],
    way_out: str = "",
) -> None:
    """Store each row's rate or weight under the row's key, refusing contradictions."""
    if role not in roles:
        return
    way_out = way_out or f"ignore {table.title(roles[role])} with --column {role}="
    values = table.numbers(roles[role], f"Correct it, or {way_out}.")
    for row, key, value in zip(table.rows, keys, values, strict=True):
        if key is not None and value is not None and into.setdefault(key, value) != value:
            raise table.error(
                row,
                f"this link's {role} is {value:g} here and {into[key]:g} earlier. Keep one, "
                f"or {way_out}.",
            )


def describe_vertices(
    draft: Draft, table: Table, roles: Roles, places: Sequence[int | None]
) -> None:
    """Store the channel, rate and weight that each row gives its vertex."""
    add_channels(draft, table, roles, places)
    if "rate" in roles and not draft.radios:
        draft.rate_column = table.title(roles["rate"])
    for role, into in (("rate", draft.rates), ("weight", draft.weights)):
        if not draft.radios:
            read_demands(table, roles, role, places, into)
        elif role in roles:
            draft.notices.append(
                f"Ignored {table.title(roles[role])}: the vertices are radios, and a {role} "
                "belongs to a link. Give it in a --link-table."
            )


def add_edges(draft: Draft, table: Table, roles: Roles) -> None:
    """Add a row's edge, unless it is wired, with what the row says of it."""
    source, target = roles["source"], roles["target"]
    pairs: list[Pair | None] = [
        (
            place_of(draft, table, row, row.cell(source)),
            place_of(draft, table, row, row.cell(target)),
        )
        for row in table.rows
    ]
    if "medium" in roles:
        _drop_wired(draft, [row.cell(roles["medium"]) for row in table.rows], pairs)
    draft.connect(filter(None, pairs))

    roles = dict(roles)
    named = "weight" in draft.reading.columns
    if "weight" in roles and not named and not is_utility_weight(table.name(roles["weight"])):
        _settle_weights(draft, table, roles, roles.pop("weight"))
    elif "value" in roles:
        _settle_weights(draft, table, roles, roles.pop("value"))
    delivered = add_qualities(draft, table, roles, pairs)
    if "channel" in roles:
        used = (pair if heard else None for pair, heard in zip(pairs, delivered, strict=True))
        add_channels(draft, table, roles, list(used))
    if not draft.radios:
        for role in roles.keys() & {"rate"} or roles.keys() & {"weight"}:
            draft.notices.append(
                f"Ignored {table.title(roles[role])}: the edges are conflicts, and rates and "
                "weights belong to links. Use --vertices radios or a --link-table."
            )
    elif roles.keys() & {"rate", "weight", "id"}:
        keys = [pair and (min(pair), max(pair)) for pair in pairs]
        draft.rate_column = table.title(roles["rate"]) if "rate" in roles else ""
        read_demands(table, roles, "rate", keys, draft.rates)
        read_demands(table, roles, "weight", keys, draft.weights)
        if "id" in roles:
            _name_edges(draft, table, roles["id"], keys)


def _settle_weights(draft: Draft, table: Table, roles: dict[str, int], column: int) -> None:
    """Take numbers of no stated meaning as the link quality if they must be, or ignore them."""
    reading, name = draft.reading, table.name(column) or column + 1
    free = not roles.keys() & {"quality", "signal"} and "quality" not in reading.columns
    unnamed = table.name(column).casefold() in ("", "weight", "value")
    if free and unnamed and (reading.uses_quality or looks_measured(table, column)):
        roles["quality"] = column
        return
    advice = f" If these are utility weights, add --column weight={name}." if draft.radios else ""
    if free and any(row.cell(column) in ("0", "0.0") for row in table.rows):
        advice += f" If a 0 means no edge, add --column quality={name}."
    draft.notices.append(
        f"Ignored the edge weights in {table.title(column)}: a cost such as ETX is not a "
        f"utility weight.{advice}"
    )


def _drop_wired(draft: Draft, media: Sequence[str], pairs: list[Pair | None]) -> None:
    wired = [k for k, medium in enumerate(media) if medium.casefold() in _WIRED]
    if not wired:
        return
    what = f"{counted(len(wired), 'edge')} marked as wired or VPN"
    what += f" ({listing(sorted({media[k] for k in wired}), limit=4)})"
    if draft.reading.keep_wired:
        draft.notices.append(f"Kept {what}.")
    elif draft.radios or draft.mesh:
        draft.notices.append(f"Left out {what}; --keep-wired keeps them.")
        for k in wired:
            pairs[k] = None
    else:
        draft.notices.append(f"Took {what} as conflicts; --vertices radios leaves them out.")


def _name_edges(draft: Draft, table: Table, column: int, keys: Sequence[Pair | None]) -> None:
    owners: dict[str, Pair] = {}
    for row, key in zip(table.rows, keys, strict=True):
        if key and (name := row.cell(column)):
            if problem := id_problem(name):
                raise table.error(row, problem)
            if owners.setdefault(name, key) != key:
                raise repeated_id(table, row, name)
            draft.edge_ids.setdefault(key, name)


def repeated_id(table: Table, row: Row, name: str) -> InputError:
    return table.error(
        row,
        f"the id {quote(name)} is already in use. Rename one, "
        "or pick other ids with --column id=NAME.",
    )
