"""Rates and weights from a table of their own."""

from collections.abc import Mapping
from dataclasses import replace

from bethemesh.errors import InputError, counted, listing, quote, suggestion
from bethemesh.topology.cells.columns import find_roles
from bethemesh.topology.cells.records import read_demands
from bethemesh.topology.cells.table import Row, Table, take_header
from bethemesh.topology.interference import JOINER
from bethemesh.topology.model import Topology


def with_demands(topology: Topology, table: Table, columns: Mapping[str, str]) -> Topology:
    """Return the topology with the table's rates and weights in place of its own."""
    roles = _roles(table, columns)
    names = [_link_of(topology, row, roles) for row in table.rows]
    unknown = [k for k, name in enumerate(names) if name not in topology.index]
    if unknown:
        raise table.error(
            table.rows[unknown[0]],
            f"the network has no link {listing(dict.fromkeys(names[k] for k in unknown))}. "
            f"{suggestion(names[unknown[0]], topology.ids[:10_000])}",
        )
    rates: dict[str, float] = {}
    weights: dict[str, float] = {}
    for role, into in (("rate", rates), ("weight", weights)):
        read_demands(table, roles, role, names, into, way_out="remove that column")
    links = tuple(
        replace(link, rate=rates.get(link.id, link.rate), weight=weights.get(link.id, link.weight))
        for link in topology.links
    )
    notices = topology.notices
    given = rates.keys() | weights.keys()
    if absent := [name for name in topology.ids if name not in given]:
        which = f"{counted(len(absent), 'link')}: {listing(absent, limit=4)}"
        notices += (f"{table.source} says nothing about {which}.",)
    return replace(topology, links=links, notices=notices)


def _roles(table: Table, columns: Mapping[str, str]) -> dict[str, int]:
    wanted = {role for role, name in columns.items() if name}
    for k, row in enumerate(table.rows[:50]):
        roles = find_roles(row.cells, columns)
        if not roles.keys() & {"rate", "weight"} or not wanted <= roles.keys():
            continue
        if not {"source", "target"} <= roles.keys():
            if "id" not in roles and 0 in roles.values():
                continue
            roles.setdefault("id", 0)
        last = table.rows[-1].cells
        if len(row.cells) <= len(last) or not table.spaced:  # or else it is a title
            take_header(table, k, roles)
            return roles
    needed = " and ".join(quote(columns[role]) for role in sorted(wanted)) or '"rate" or "weight"'
    raise InputError(
        f"{table.source}: a table of links needs a header with {needed}, after the links' ids. "
        "Add one, such as `link,rate`, or name its columns with --column rate=NAME."
    )


def _link_of(topology: Topology, row: Row, roles: Mapping[str, int]) -> str:
    """Return the id that a row means. The radios of a link may come in either order."""
    name = row.cell(roles["id"]) if "id" in roles else ""
    if name in topology.index:
        return name
    if {"source", "target"} <= roles.keys():
        u, v = row.cell(roles["source"]), row.cell(roles["target"])
        name = f"{u}{JOINER}{v}"
    else:
        u, _, v = name.partition(JOINER)
    reverse = f"{v}{JOINER}{u}"
    return reverse if topology.vertices == "radios" and reverse in topology.index else name
