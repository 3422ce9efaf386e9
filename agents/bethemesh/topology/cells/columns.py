"""Which role a column or attribute plays, going by its name."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

ROLES = (
    *("id", "source", "target", "x", "y", "z", "lat", "lon"),
    *("rate", "weight", "medium", "quality", "channel"),
)
NAME_AXES = "--column x=NAME --column y=NAME (or lat and lon)"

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
# Tried only if none of those fits, and also with a word such as "mac" beside each.
_RARER_ENDS = [
    *_ENDS,
    *(("source", "dest"), ("source", "dst"), ("src", "tgt"), ("sender", "recipient")),
    *(("router", "neighbor"), ("router", "neighbour"), ("local", "remote")),
]
_BESIDE_AN_END = re.compile("(?:id|node|mote|mac|addr|address|ip|name)+$|^(?:id|node|mote|mac)+")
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
    "medium": ("medium", "linktype", "type", "status"),
    "channel": ("channel", "chan", "ch", "channels", "frequency", "freq"),
    "quality": (
        *("pdr", "prr", "psr", "delivery", "deliveryratio", "deliveryrate", "deliveryprobability"),
        *("receptionratio", "receptionrate", "successratio", "successrate", "reliability"),
        *("probability", "tq", "sourcetq", "lq", "quality", "lqi"),
        *("delivered", "received", "success", "etx"),
    ),
    # These two follow `quality` when the user names that, or switches it off.
    "reverse": ("nlq", "targettq", "neighborquality"),
    "signal": (
        *("rssi", "rss", "signal", "rxsignal", "rxrssi", "rxpower", "receivedpower"),
        *("receivedsignal", "rsrp", "gain", "pathgain", "channelgain", "snr", "sinr"),
    ),
}
MEASURED = ("channel", "quality", "reverse", "signal")
_BESIDE_A_MEASURE = {"mean", "avg", "average", "median", "link", "packet", "packets", "wifi"}
_BESIDE_A_MEASURE |= {"level", "strength", "value", "number", "in", "percent", "pct"}
_BESIDE_A_MEASURE |= {"d", "b", "bm", "db", "dbm", "mhz", "ghz"}  # `_words` parts "dBm"
_HINTS = dict.fromkeys(("pdr", "prr", "lqi", "tq"), "quality")
_HINTS |= dict.fromkeys(("rssi", "rss", "snr", "sinr"), "signal")
_NO_MEASURE = {"std", "stdev", "stddev", "sd", "var", "variance", "count", "threshold", "noise"}
_AXES = ("x", "y", "z", "lat", "lon")
_METRES = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3}
_METRES |= {"ft": 0.3048, "feet": 0.3048, "mi": 1609.344, "miles": 1609.344, "yd": 0.9144}
_FILLER = {"pos", "position", "location", "loc", "coord", "coordinate", "gps", "wgs84", "in"}
_FILLER |= {"deg", "degrees", "current", *_METRES}
# In one letter case, nothing shows where the words of "PosX" or "CurrentLatitude" part.
_BEFORE_AN_AXIS = re.compile("^(?:position|pos|location|loc|coordinate|coord|gps|current)")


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


def is_ratio(name: str) -> bool:
    return _plain(name, _BESIDE_A_MEASURE) in _NAMES["quality"] or _hinted(name) == "quality"


def _hinted(name: str) -> str | None:
    """Return the role that a name such as `pdr_ch11` hints at."""
    words = {word.rstrip("0123456789") for word in _words(name)}
    if words.isdisjoint(_NO_MEASURE):
        return next((role for word, role in _HINTS.items() if word in words), None)
    return None


def hinted_qualities(header: Sequence[str]) -> list[int]:
    return [k for k, name in enumerate(header) if _hinted(name)]


def is_etx(name: str) -> bool:
    """Tell whether a column counts the transmissions for one delivery, so that lower is better."""
    return _plain(name, _BESIDE_A_MEASURE) == "etx"


def is_description(name: str) -> bool:
    """Tell whether a column that may serve for ids may also hold what several vertices share."""
    return _plain(name) in ("name", "label", *_THINGS[5:])


def identifying(header: Sequence[str]) -> list[int]:
    """Return the columns that could name vertices, best first."""
    plain = [_plain(name) for name in header]
    names = (*_NAMES["id"], "networkaddress", "uid", "uuid", "eui64", "macaddress", "ip", "host")
    return [plain.index(name) for name in names if name in plain]


def has_ends(roles: Collection[str]) -> bool:
    return "source" in roles and "target" in roles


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
    if "quality" in skipped:
        skipped |= {"reverse", "signal"}
    taken = set(roles.values())
    free = {k: name for k, name in reversed(list(enumerate(header))) if k not in taken}
    plain = {_plain(name): k for k, name in free.items()}
    axes = {_plain(name, _FILLER): k for k, name in free.items()}
    if skipped.isdisjoint(_AXES) and axes.keys().isdisjoint(_NAMES["x"] + _NAMES["lat"]):
        axes = {_BEFORE_AN_AXIS.sub("", name): k for name, k in axes.items()}
    measures = {_plain(name, _BESIDE_A_MEASURE): k for k, name in free.items()}
    for role, names in _NAMES.items():
        known = axes if role in _AXES else measures if role in MEASURED else plain
        if role not in skipped and (found := [known[name] for name in names if name in known]):
            roles[role] = found[0]
    if "quality" not in skipped and not roles.keys() & {"quality", "signal"}:
        hints = [(hint, k) for k, name in free.items() if (hint := _hinted(name))]
        roles |= hints if len(hints) == 1 else ()

    ends = {_plain(name, ("id", "node", "link")): k for k, name in free.items()} | plain
    pairs = [(ends[a], ends[b]) for a, b in _ENDS if a in ends and b in ends]
    if [_plain(name) for name in header[:2]] in _SHORT_ENDS:
        pairs.append((0, 1))
    if not pairs:
        ends = {_BESIDE_AN_END.sub("", name): k for name, k in plain.items()}
        pairs = [(ends[a], ends[b]) for a, b in _RARER_ENDS if a in ends and b in ends]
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
