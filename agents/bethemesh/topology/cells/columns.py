"""Which role a column or attribute plays, going by its name."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

ROLES = ("id", "source", "target", "x", "y", "z", "lat", "lon", "rate", "weight", "medium")

# Headers as `_plain` spells them, best first.
_THINGS = ("link", "node", "vertex", "radio", "mote", "sensor", "station", "device", "ap", "site")
_ENDS = [
    ("source", "target"),
    ("source", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("tx", "rx"),
    ("sender", "receiver"),
    ("transmitter", "receiver"),
    ("endnodes1", "endnodes2"),
    *((thing + a, thing + b) for thing in (*_THINGS, "id") for a, b in ("12", "ab", "ij", "uv")),
    *((thing, other) for thing in _THINGS[:4] for other in ("neighbor", "neighbour")),
]
_SHORT_ENDS = (["u", "v"], ["i", "j"])
_NAMES = {
    "id": (
        *("id", *(f"{thing}id" for thing in _THINGS), *_THINGS[:5], "objectid", "fid"),
        *("mac", "bssid", "name", "hostname", "label", *_THINGS[5:]),
    ),
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "z": ("z", "height", "altitude", "alt", "elevation"),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "lng", "long", "longitude"),
    "rate": ("rate", "targetrate", "lambda", "λ"),
    "weight": ("utilityweight", "weight"),
    "medium": ("medium", "linktype", "type"),
}
_AXES = ("x", "y", "z", "lat", "lon")
_METRES = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3}
_METRES |= {"ft": 0.3048, "feet": 0.3048, "mi": 1609.344, "miles": 1609.344, "yd": 0.9144}
_FILLER = {"pos", "position", "location", "loc", "coord", "coordinate", "gps", "wgs84", "in"}
_FILLER |= {"deg", "degrees", *_METRES}


@lru_cache(maxsize=4096)
def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:100]).casefold())


def _plain(name: str, without: Collection[str] = ()) -> str:
    return "".join(word for word in _words(name) if word not in without)


def metres_per_unit(name: str) -> float:
    """Return the scale that a header such as `x (ft)` states, or else 1."""
    return next((_METRES[word] for word in _words(name) if word in _METRES), 1.0)


def is_utility_weight(name: str) -> bool:
    return _plain(name) == "utilityweight"


def find_roles(header: Sequence[str], named: Mapping[str, str]) -> dict[str, int]:
    """Return the column of each role that `header` has: as the user `named` it, or by custom.

    An empty name switches a role off. A name that is not in the header is passed over.
    """
    roles = {
        role: column
        for role, name in named.items()
        if name and (column := _column_named(header, name)) is not None
    }
    skipped = set(named)
    if skipped & {"x", "y"} and named.get("x") != "":
        skipped |= {"lat", "lon"}
    taken = set(roles.values())
    free = {k: name for k, name in reversed(list(enumerate(header))) if k not in taken}
    plain = {_plain(name): k for k, name in free.items()}
    axes = {_plain(name, _FILLER): k for k, name in free.items()}
    for role, names in _NAMES.items():
        known = axes if role in _AXES else plain
        if role not in skipped and (found := [known[name] for name in names if name in known]):
            roles[role] = found[0]

    ends = {_plain(name, ("id", "node", "link")): k for k, name in free.items()} | plain
    pairs = [(ends[a], ends[b]) for a, b in _ENDS if a in ends and b in ends]
    if [_plain(name) for name in header[:2]] in _SHORT_ENDS:
        pairs.append((0, 1))
    for role, column in zip(("source", "target"), pairs[0] if pairs else (), strict=False):
        if role not in skipped:
            roles[role] = column
    if roles.get("id", -1) in (roles.get("source"), roles.get("target")):
        del roles["id"]
    return roles


def _column_named(header: Sequence[str], name: str) -> int | None:
    for spelling in (str, str.casefold):
        spelled = [spelling(cell) for cell in header]
        if spelling(name) in spelled:
            return spelled.index(spelling(name))
    return None
