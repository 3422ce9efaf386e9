"""GeoJSON: points are vertices, and a line is an edge between the points at its ends."""

from collections.abc import Iterator
from typing import Any

from bethemesh.errors import counted, quote
from bethemesh.topology.cells.attributes import Edge, Node, add_graph, cell_text, keys_of
from bethemesh.topology.cells.columns import find_roles, has_ends, identifying
from bethemesh.topology.cells.json_objects import Object, objects_of
from bethemesh.topology.cells.nested import flattened, table_of
from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import Table
from bethemesh.topology.draft import Draft, Reading

Spot = tuple[float, float]
Line = tuple[Spot, Spot, Object]

_DEGREES = ("4326", "CRS84", "4258", "4269", "4979")
_DIGITS = 6  # of a degree, which is about 0.1 m


def recognises(source: Source) -> bool:
    return source.document.get("type") in ("FeatureCollection", "Feature", "GeometryCollection")


def read(source: Source) -> Draft | Table:
    reading, document = source.reading, source.document
    draft = Draft(reading)
    _check_degrees(document, reading)
    features = objects_of(document, "features", draft) if "features" in document else [document]
    points: list[Object] = []
    lines: list[Line] = []
    others = 0
    for number, feature in enumerate(features, 1):
        data = _properties(feature)
        shapes = list(_shapes(feature.get("geometry", feature)))
        others += sum(kind not in ("Point", "LineString") for kind, _ in shapes)
        try:
            for kind, at in shapes:
                if kind == "Point":
                    points.append(data | dict(zip(("lon", "lat"), _spot(at), strict=True)))
                elif kind == "LineString":
                    lines.append((_spot(at[0]), _spot(at[-1]), data))
        except (TypeError, ValueError, LookupError, OverflowError):
            raise reading.error(
                f"feature {number} has no [longitude, latitude] for a point. Correct it."
            ) from None
    if others:
        source.notices.append(f"Left out {counted(others, 'feature')} without a point or a line.")
    if not points and not lines:
        raise reading.error("the map has no point and no line. Give each radio as a point.")
    if not lines:
        return table_of(points, reading)
    add_graph(draft, *_graph(points, lines, draft), settled=("source", "target"))
    return draft


def _check_degrees(document: Object, reading: Reading) -> None:
    crs = document.get("crs")
    name = str(flattened(crs).get("name", "")) if isinstance(crs, dict) else ""
    if name and not name.endswith(_DEGREES):
        raise reading.error(
            f"its coordinates are in {quote(name)}, and not in degrees. Convert it with "
            "`ogr2ogr -t_srs EPSG:4326 network.geojson FILE`."
        )


def _properties(feature: Object) -> Object:
    """Return what a feature says of itself, but for coordinates, in which its geometry wins."""
    given = feature.get("properties")
    data = flattened(given) if isinstance(given, dict) else {}
    keys = list(data)
    for role, column in find_roles(keys, {}).items():
        if role in ("x", "y", "z", "lat", "lon"):
            del data[keys[column]]
    return data if feature.get("id") is None else {"id": feature["id"]} | data


def _shapes(geometry: Any) -> Iterator[tuple[str, Any]]:
    kind = str(geometry.get("type")) if isinstance(geometry, dict) else ""
    if kind == "GeometryCollection" and isinstance(geometry.get("geometries"), list):
        for part in geometry["geometries"]:
            yield from _shapes(part)
    elif not kind or not geometry.get("coordinates"):
        yield "", None
    elif kind.startswith("Multi") and isinstance(geometry["coordinates"], list):
        yield from ((kind.removeprefix("Multi"), at) for at in geometry["coordinates"])
    else:
        yield kind, geometry["coordinates"]


def _spot(coordinates: Any) -> Spot:
    if not isinstance(coordinates, list):
        raise TypeError
    return float(coordinates[0]), float(coordinates[1])


def _rounded(spot: Spot) -> Spot:
    return round(spot[0], _DIGITS), round(spot[1], _DIGITS)


def _graph(points: list[Object], lines: list[Line], draft: Draft) -> tuple[list[Node], list[Edge]]:
    reading = draft.reading
    keys = keys_of(data for *_, data in lines)
    roles = find_roles(keys, reading.columns)
    stated = [
        [cell_text(data.get(keys[roles[end]])) for end in ("source", "target")]
        if has_ends(roles)
        else ["", ""]
        for *_, data in lines
    ]
    nodes = _named(points, {name for ends in stated for name in ends})
    known = {name for name, _ in nodes}
    at: dict[Spot, set[str]] = {}
    for name, data in nodes:
        at.setdefault(_rounded((data["lon"], data["lat"])), set()).add(name)

    def end(number: int, name: str, spot: Spot) -> str:
        if name in known:
            return name
        there = at.setdefault(_rounded(spot), set())
        if not points and (name or not there):
            known.add(name := name or str(len(nodes)))
            nodes.append((name, {"lon": spot[0], "lat": spot[1]}))
            there.add(name)
            return name
        if len(there) != 1:
            raise reading.error(
                f"line {number} of the map ends where there are {len(there)} points. End it on "
                'one, or name its ends in the properties "source" and "target".'
            )
        return next(iter(there))

    return nodes, [
        (end(number, u, start), end(number, v, stop), data)
        for number, ((start, stop, data), (u, v)) in enumerate(zip(lines, stated, strict=True), 1)
    ]


def _named(points: list[Object], ends: set[str]) -> list[Node]:
    """Name the points by the property that tells them apart and that the lines use, or count."""
    keys = keys_of(points)
    distinct = len({repr(point) for point in points})
    columns = ([cell_text(point.get(keys[k])) for point in points] for k in identifying(keys))
    usable = [names for names in columns if len(set(names) - {""}) == distinct]
    numbers = [str(place) for place in range(len(points))]
    names = max(usable, key=lambda names: len(ends.intersection(names)), default=numbers)
    if not usable:  # a line's ends are then found by their coordinates alone
        names = [f"#{name}" for name in numbers] if ends.intersection(numbers) else numbers
    return list(zip(names, points, strict=True))
