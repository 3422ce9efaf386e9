"""The native form of a conflict graph: TOML, with one line a link.

    format = 1

    [links]
    hub = { neighbors = ["east", "west"], rate = 0.3 }
    east = { weight = 2 }
    west = {}

A conflict may be listed at either end or at both.
"""

import json
import math
import os
import re
import tomllib
from collections.abc import Collection
from typing import Any, get_args

from bethemesh.errors import InputError, quote, suggestion
from bethemesh.topology import limits
from bethemesh.topology.cells.files import decode, read_bytes, write_text
from bethemesh.topology.cells.source import Source
from bethemesh.topology.limits import printable
from bethemesh.topology.model import Interference, Link, Topology, Vertices

FORMAT = 1


def write_native(topology: Topology, path: str | os.PathLike[str]) -> None:
    """Save a topology so that `read_native` returns an equal one."""
    write_text(path, native_text(topology))


def native_text(topology: Topology) -> str:
    lines = [f"format = {FORMAT}"]
    if topology.name:
        lines.append(f"name = {_string(printable(topology.name))}")
    if topology.geographic:
        lines.append("geographic = true  # positions are [longitude, latitude]")
    if (topology.vertices, topology.interference) != ("links", "one-hop"):
        lines += [
            "",
            "[origin]  # how these links and conflicts were derived",
            f'vertices = "{topology.vertices}"',
            f'interference = "{topology.interference}"',
        ]
        if topology.sense is not None:
            lines.append(f"sense = {float(topology.sense)}")
    lines += ["", "[links]", *map(_line, topology.links), ""]
    return "\n".join(lines)


def _line(link: Link) -> str:
    fields = [f"neighbors = [{', '.join(map(_string, link.neighbors))}]"]
    if link.rate is not None:
        fields.append(f"rate = {float(link.rate)}")
    if link.weight != 1:
        fields.append(f"weight = {float(link.weight)}")
    if link.position is not None:
        fields.append(f"position = {[float(x) for x in link.position]}")
    if link.sender is not None:
        fields.append(f"sender = {_string(link.sender)}")
    return f"{_string(link.id)} = {{ {', '.join(fields)} }}"


def _string(text: str) -> str:
    # Without control characters, a JSON string is a TOML string. TOML writers would spread each
    # list of neighbours over as many lines.
    return json.dumps(text, ensure_ascii=False)


def recognises(source: Source) -> bool:
    marked = re.search(r"""(?m)^[ \t]*(["']?format["']?[ \t]*=|\[links[\].])""", source.head)
    return marked is not None or source.reading.source.endswith(".toml")


def read(source: Source) -> Topology:
    if source.reading.columns:
        raise source.reading.error("a native file has no columns to name. Drop --column.")
    return parse_native(source.reading.source, source.text)


def read_native(path: str | os.PathLike[str]) -> Topology:
    """Read a native file, raising `InputError` if it is not a valid one."""
    source = printable(os.fspath(path))
    return parse_native(source, decode(source, read_bytes(path), "utf-8", []))


def parse_native(source: str, text: str) -> Topology:
    limits.check_nesting(source, text)
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        cause = printable(str(error))[:200]
        raise InputError(f"{source}: not valid TOML: {cause}. Correct it there.") from None
    _check_format(source, document.get("format"))
    _table(source, document, ["format", "name", "geographic", "origin", "links"])
    origin = _table(
        f"{source}, [origin]", document.get("origin", {}), ["vertices", "interference", "sense"]
    )
    name, geographic = document.get("name", ""), document.get("geographic", False)
    _expect(isinstance(name, str), source, "name", "text in quotes")
    _expect(isinstance(geographic, bool), source, "geographic", "true or false")
    vertices, interference = origin.get("vertices", "links"), origin.get("interference", "one-hop")
    _expect(vertices in get_args(Vertices), source, "vertices", '"links" or "radios"')
    _expect(
        interference in get_args(Interference), source, "interference", '"one-hop" or "two-hop"'
    )
    sense = origin.get("sense")
    _expect(sense is None or _is_number(sense), source, "sense", "a number")
    links = _links(source, document.get("links"), geographic)
    topology = Topology(links, printable(name), vertices, interference, geographic, sense=sense)
    limits.check_size(source, topology.conflict_count, limits.MAX_CONFLICTS, "conflicts")
    limits.check_demands(source, topology)
    return topology


def _check_format(source: str, number: object) -> None:
    if type(number) is int and number > FORMAT:
        raise InputError(
            f"{source}: this is topology format {number}, and this bethemesh reads format "
            f"{FORMAT}. Upgrade bethemesh."
        )
    if type(number) is not int or number != FORMAT:
        raise InputError(f"{source}: a topology in TOML starts with `format = {FORMAT}`. Add it.")


def _links(source: str, entries: object, geographic: bool) -> tuple[Link, ...]:
    if not isinstance(entries, dict) or not entries:
        raise InputError(
            f"{source}: there are no links. List them under [links], "
            'one a line, as in `a = { neighbors = ["b"] }`.'
        )
    limits.check_size(source, len(entries), limits.MAX_VERTICES, "links")
    neighbors = {name: _neighbors(source, name, entries) for name in entries}
    for name, others in neighbors.items():
        for other in others:
            neighbors[other].setdefault(name)
    links = tuple(
        _link(f"{source}, link {quote(name)}", name, tuple(neighbors[name]), entry, geographic)
        for name, entry in entries.items()
    )
    if len({len(link.position) for link in links if link.position}) > 1:
        raise InputError(f"{source}: some positions are 2-D and some 3-D. Use one kind.")
    return links


def _neighbors(source: str, name: str, entries: dict[str, Any]) -> dict[str, None]:
    """Return the neighbours that one link lists, as an ordered set."""
    if problem := limits.id_problem(name):
        raise InputError(f"{source}: {problem}")
    where = f"{source}, link {quote(name)}"
    entry = _table(where, entries[name], ["neighbors", "rate", "weight", "position", "sender"])
    listed = entry.get("neighbors", [])
    valid = isinstance(listed, list) and all(type(other) in (str, int) for other in listed)
    _expect(valid, where, "neighbors", 'a list of ids, such as ["a", "b"]')
    others = dict.fromkeys(map(str, listed))
    if name in others:
        raise InputError(f"{where}: it is listed as its own neighbour. Remove that entry.")
    for other in others:
        if other not in entries:
            raise InputError(
                f"{where}: its neighbour {quote(other)} is not under [links]. "
                f"{suggestion(other, entries)}"
            )
    return others


def _link(
    where: str, name: str, neighbors: tuple[str, ...], entry: dict[str, Any], geographic: bool
) -> Link:
    rate, weight, position = entry.get("rate"), entry.get("weight", 1), entry.get("position")
    _expect(rate is None or _is_number(rate), where, "rate", "a number between 0 and 1")
    _expect(_is_number(weight), where, "weight", "a finite number above 0")
    if position is not None:
        valid = isinstance(position, list) and all(map(_is_number, position))
        if geographic:
            valid = valid and len(position) == 2
            valid = valid and abs(position[0]) <= 180 and abs(position[1]) <= 90
            _expect(valid, where, "position", "[longitude, latitude] in degrees")
        _expect(valid and len(position) in (2, 3), where, "position", "[x, y] or [x, y, z]")
        position = tuple(map(float, position))
    sender = entry.get("sender")
    is_name = isinstance(sender, str) and not limits.id_problem(sender)
    _expect(sender is None or is_name, where, "sender", "the id of a radio, in quotes")
    rate = None if rate is None else float(rate)
    return Link(name, neighbors, rate, float(weight), position, sender)


def _is_number(value: Any) -> bool:
    return (
        math.isfinite(value) if type(value) is float else type(value) is int and abs(value) < 1e300
    )


def _table(where: str, value: object, keys: Collection[str]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{where}: expected a table. Write it as `{{ key = value }}`.")
    for key, inner in value.items():
        if key not in keys:
            dotted = isinstance(inner, dict) and "neighbors" in keys
            advice = "Put an id that holds a dot in quotes." if dotted else suggestion(key, keys)
            raise InputError(f"{where}: {quote(key)} is not a known key. {advice}")
    return value


def _expect(holds: bool, where: str, key: str, expected: str) -> None:
    if not holds:
        raise InputError(f"{where}: `{key}` must be {expected}.")
