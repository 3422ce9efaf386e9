"""The lists that lie anywhere in a JSON value, sorted by what their records describe."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from bethemesh.topology.cells.attributes import Edge, cell_text, keys_of
from bethemesh.topology.cells.columns import find_roles, has_ends, identifying
from bethemesh.topology.cells.json_objects import Object
from bethemesh.topology.cells.records import axes_of
from bethemesh.topology.cells.table import Row, Table
from bethemesh.topology.draft import Reading
from bethemesh.topology.limits import MAX_CELLS, MAX_COLUMNS, check_size

NEIGHBORS = re.compile(r"(?i)neighbou?rs?|peers|adj(acent|acency)?|nbrs|hears")
EDGES = re.compile(r"(?i)links|edges|connections|conflicts")
NODES = re.compile(r"(?i)nodes|vertices|radios|routers|motes|devices|stations|aps")

_VECTORS = ("pos", "position", "xy", "xyz")
# Latitude or longitude may come first in these, so their parts are left for the user to name.
_UNORDERED = ("coordinates", "coords", "location", "gps", "geo", "latlng", "latlon", "lonlat")
_FAR_END = re.compile(r"(?i)(neighbou?r|peer|target|to|dst|dest|destination|remote)_?(id|mac|ip)?")


def flattened(record: Object) -> Object:
    """Return a record's values, with those of inner objects as `gps.lat`, and as `lat` if free."""
    if not any(isinstance(value, dict | list) for value in record.values()):
        return record
    flat: Object = {}
    inner: Object = {}
    for key, value in record.items():
        if isinstance(value, dict):
            if value.get("type") == "Point" and _are_plain(value.get("coordinates")):
                value = dict(zip(("lon", "lat"), value["coordinates"], strict=False))
            for name, leaf in flattened(value).items():
                flat[f"{key}.{name}"] = leaf
                if "." not in name:
                    inner.setdefault(name, leaf)
        elif key.casefold() in _VECTORS and _are_plain(value):
            inner |= dict(zip("xyz", value, strict=False))
        elif key.casefold() in _UNORDERED and _is_point(value):
            flat |= {f"{key}.{k}": part for k, part in enumerate(value, 1)}
        elif not isinstance(value, list) or _are_plain(value):
            flat[key] = value
    return flat | {name: leaf for name, leaf in inner.items() if name not in flat}


def table_of(records: Sequence[Object], reading: Reading) -> Table:
    header = keys_of(records)
    check_size(reading.source, len(header), MAX_COLUMNS, "columns")
    check_size(reading.source, len(header) * len(records), MAX_CELLS, "cells")
    rows = [
        Row(number, [cell_text(record.get(key)) for key in header])
        for number, record in enumerate(records, 1)
    ]
    return Table(reading.source, rows, header, unit="record")


def _are_plain(values: Any) -> bool:
    return isinstance(values, list) and not any(isinstance(v, dict | list) for v in values)


def name_of(value: Any) -> str:
    """Return the id that a value stands for. pandas writes 2 as 2.0 in a column with a gap."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(tuple(value)) if isinstance(value, list) else cell_text(value)


class Lists:
    """What a JSON value holds, by path. The lists at one path, as in a series of scans, are one."""

    def __init__(self, value: Any, reading: Reading) -> None:
        self.edges: dict[str, list[Edge]] = defaultdict(list)
        self.records: dict[str, list[Object]] = defaultdict(list)
        """Those that are not edges."""
        self.grids: dict[str, list[list[list[Any]]]] = defaultdict(list)
        """Lists of rows of plain values."""
        self.maps: dict[str, list[Object]] = defaultdict(list)
        """Objects such as {"a": {"b": -60}}, which are matrices by label."""
        self.implied: set[str] = set()
        """The paths of edges whose one end is the record that they lie in."""
        self._columns = reading.columns
        self._wants_positions = reading.wants_positions
        self.roles = lru_cache(maxsize=1024)(self._roles)
        self._walk(value, "", {})

    def _roles(self, keys: tuple[str, ...]) -> dict[str, str]:
        roles = {role: keys[k] for role, k in find_roles(keys, self._columns).items()}
        if "id" not in roles and (spare := identifying(keys)):
            roles["id"] = keys[spare[0]]
        # Beside an id or a position, and no link quality, "tx" and "rx" count a node's traffic.
        counters = roles.get("source", "").casefold() == "tx" and "source" not in self._columns
        if (
            counters
            and not roles.keys() & {"quality", "signal"}
            and roles.keys() & {"id", "x", "lat"}
        ):
            del roles["source"]
        elif self._wants_positions and axes_of(roles):
            roles.pop("source", None)
        return roles

    def _walk(self, value: Any, path: str, parent: Object) -> None:
        key = path.rpartition(".")[2]
        if isinstance(value, dict):
            self._object(value, path, parent)
        elif not isinstance(value, list) or not value:
            return
        elif _are_plain(value):
            if NODES.fullmatch(key):
                self.records[path] += ({"id": name} for name in value)
        elif EDGES.fullmatch(key) and all(isinstance(v, list) and 2 <= len(v) <= 3 for v in value):
            self.edges[path] += ((name_of(u), name_of(v), _said(*rest)) for u, v, *rest in value)
        elif all(map(_are_plain, value)):
            self.grids[path].append(value)
        else:
            for item in value:
                if isinstance(item, dict):
                    self._record(item, path, parent)
                else:
                    self._walk(item, path, parent)

    def _object(self, value: Object, path: str, parent: Object) -> None:
        """Read an object that stands for a list, or else look inside it."""
        members = list(value.values())
        if rows := self._by_column(value):
            self._walk(rows, path, parent)
        elif _is_adjacency(value):
            if all(isinstance(m, dict) and _are_plain(list(m.values())) for m in members):
                self.maps[path].append(value)
            else:
                for name, others in value.items():
                    self.records[path].append({"id": name})
                    self._neighbors(name, others, f"{path}.*".lstrip("."))
        elif (len(value) > 1 and all(map(self._is_record, members))) or _are_nodes(path, members):
            for name, member in value.items():
                self._record({"key": name} | member, path, parent, name)
        elif len(value) > 1 and all(_is_point(member) for member in members):
            self.records[path] += (flattened({"id": k, "pos": at}) for k, at in value.items())
        else:
            self._inside(value, path, parent | flattened(value), name="")

    def _by_column(self, value: Object) -> list[Object]:
        """Return the records of a table that is stored by column, as pandas can write it."""
        header, data = value.get("columns"), value.get("data")
        if _are_plain(header) and isinstance(data, list) and all(map(_are_plain, data)):
            return [dict(zip(map(str, value["columns"]), row, strict=False)) for row in data]
        columns = [list(c.values()) if isinstance(c, dict) else c for c in value.values()]
        if len(value) > 1000 or not all(map(_are_plain, columns)):
            return []
        shapes = {tuple(c) if isinstance(c, dict) else len(c) for c in value.values()}
        roles = self.roles(tuple(value))
        if len(shapes) != 1 or not (has_ends(roles) or axes_of(roles)) or _is_adjacency(value):
            return []
        return [dict(zip(value, row, strict=True)) for row in zip(*columns, strict=True)]

    def _is_record(self, value: Any) -> bool:
        if not isinstance(value, dict) or len(value) > 1000:
            return False
        roles = self.roles(tuple(flattened(value)))
        return bool(has_ends(roles) or axes_of(roles)) or any(map(NEIGHBORS.fullmatch, value))

    def _record(self, record: Object, path: str, parent: Object, name: str = "") -> None:
        flat = flattened(record)
        roles = self.roles(tuple(flat))
        if not has_ends(roles) and parent:
            # In {"src": "a", "heard": [{"dst": "b"}]}, each record has one end.
            joined = flat | {key: value for key, value in parent.items() if key not in flat}
            both = self.roles(tuple(joined))
            if has_ends(both) and (both["source"] in flat or both["target"] in flat):
                flat, roles = joined, both
        if has_ends(roles) and not isinstance(flat[roles["source"]], bool):
            u, v = flat[roles["source"]], flat[roles["target"]]
            fanned = isinstance(v, list) and not isinstance(u, list)
            self.edges[path] += ((name_of(u), name_of(end), flat) for end in (v if fanned else [v]))
            return
        if name and "id" not in roles:
            flat = {"id": name} | flat
        self.records[path].append(flat)
        own = name_of(flat[roles["id"]]) if "id" in roles else name
        self._inside(record, path, parent | flat, own)

    def _inside(self, record: Object, path: str, parent: Object, name: str) -> None:
        for key, value in record.items():
            inner = f"{path}.{key}" if path else key
            if name and (NEIGHBORS.fullmatch(key) or EDGES.fullmatch(key)):
                self._neighbors(name, value, inner)
            elif isinstance(value, dict | list):
                self._walk(value, inner, parent)

    def _neighbors(self, name: str, others: Any, path: str) -> None:
        """Add the edges from a vertex to those that it lists, by name or in records."""
        if isinstance(others, dict):
            self.implied.add(path)
            self.edges[path] += ((name, other, _said(said)) for other, said in others.items())
        for other in others if isinstance(others, list) else ():
            flat = flattened(other) if isinstance(other, dict) else {"id": other}
            roles = self.roles(tuple(flat))
            if has_ends(roles):
                self._record(other, path, {})
            elif far := next(filter(_FAR_END.fullmatch, flat), roles.get("id")):
                self.implied.add(path)
                self.edges[path].append((name, name_of(flat[far]), flat))


def _said(value: Any = None) -> Object:
    """Return the attributes of an edge, which may be a bare number."""
    return flattened(value) if isinstance(value, dict) else {"weight": value}


def _are_nodes(path: str, members: Sequence[Any]) -> bool:
    called_so = NODES.fullmatch(path.rpartition(".")[2]) is not None
    return called_so and all(isinstance(member, dict) for member in members)


def _is_point(value: Any) -> bool:
    return _are_plain(value) and len(value) in (2, 3) and {*map(type, value)} <= {int, float}


def _is_adjacency(value: Object) -> bool:
    """Tell whether each key's value lists other keys, as in {"a": ["b"], "b": ["a"]}."""
    named: set[str] = set()
    for name, others in value.items():
        if isinstance(others, list):
            ends = [
                name_of(next((o[k] for k in o if k == "id" or _FAR_END.fullmatch(k)), None))
                if isinstance(o, dict)
                else name_of(o)
                for o in others
            ]
            if _are_plain(others) and (name in ends or len(set(ends)) < len(ends)):
                return False
            named.update(ends)
        elif isinstance(others, dict):
            named.update(others)
        else:
            return False
    if all(map(_is_point, value.values())):
        return bool(named) and named <= value.keys()
    return len(value) > 1 and 2 * len(named & value.keys()) >= len(named) > 0
