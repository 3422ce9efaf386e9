"""JSON that follows no graph format, and GeoJSON."""

import json

import pytest

from bethemesh.errors import InputError

NEAR = {"range_m": 2}
AB, BC = {"src": "a", "dst": "b"}, {"src": "b", "dst": "c"}
SPOTS = {"a": 0, "b": 1, "c": 9}


@pytest.mark.parametrize(
    ("value", "options", "expected"),
    [
        ({"data": {"result": [AB, BC]}, "tags": [{"id": "z"}]}, {}, "a-b b-c"),
        ([{"time": 1, "links": [AB]}, {"time": 2, "links": [BC]}], {}, "a-b b-c"),
        ([{"src": 1, "dst": 2.0}, {"src": 2, "dst": 3.0}], {}, "1-2 2-3"),
        ({"nodes": [{"id": 2.0}, {"id": 1.0}], "edges": [[1, 2]]}, {}, "2-1"),
        ([["a", "b"], ["c", None], ["b", "d"]], {}, "a-b b-d"),
        ([{}, [[0, 0], [0, 1.5]]], NEAR, "0-1"),
        ({"l1": AB, "l2": BC}, {}, "a-b b-c"),
        ([{"source": {"id": "a"}, "target": {"id": "b"}}], {}, "a-b"),
        (
            [{"src": "a", "heard": [{"dst": "b", "rssi": -50}, {"dst": "c", "rssi": -90}]}],
            {"threshold": -82},
            "a-b",
        ),
        ([AB | {"stats": {"pdr": 0}}, BC | {"stats": {"pdr": 1}}], {}, "b-c"),
        ([{"von": "a", "nach": "b"}], {"columns": {"source": "von", "target": "nach"}}, "a-b"),
        ({"old": [AB], "new": [BC]}, {"sheet": "new"}, "b-c"),
        ({"nodes": [{"id": "c"}, {"id": "b"}, {"id": "a"}], "links": [AB]}, {}, "b-a"),
        ({"nodes": [{"id": 7, "ip": "a"}, {"id": 8, "ip": "b"}], "connections": [AB]}, {}, "a-b"),
        ({"nodes": ["b", "a"], "edges": [["a", "b"]]}, {}, "b-a"),
        ({"nodes": {"b": {"label": "B"}, "a": {}}, "edges": [AB]}, {}, "b-a"),
        (
            [{"id": k, "coords": [x, 0]} for k, x in SPOTS.items()],
            NEAR | {"columns": {"x": "coords.1", "y": "coords.2"}},
            "a-b",
        ),
        ({"edges": [[0, 1], [0, 0]]}, {}, "0-1"),
        (
            {
                "elements": [
                    {"data": {"id": "b"}},
                    {"data": {"id": "a"}},
                    {"data": {"id": "e", "source": "a", "target": "b"}},
                ]
            },
            {},
            "b-a",
        ),
        ({"src": ["a", "b"], "dst": ["b", "c"]}, {}, "a-b b-c"),
        ({"src": {"0": "a", "1": "b"}, "dst": {"0": "b", "1": "c"}}, {}, "a-b b-c"),
        ({"columns": ["src", "dst"], "data": [["a", "b"]]}, {}, "a-b"),
        ({"a": ["b"], "b": ["a", "c"], "c": []}, {}, "a-b b-c"),
        ({"0": [1, 2], "1": [0, 2], "2": [0, 1]}, {}, "0-1 0-2 1-2"),
        ({"a": {"b": -50, "c": -90}, "b": {"a": -51}}, {"threshold": -82}, "a-b"),
        ({"a": {"b": {"pdr": 1}}, "b": {"a": {"pdr": 1}, "c": {"pdr": 0}}}, {}, "a-b"),
        ({"x": {"y": 1}, "y": {"x": 1}}, {}, "x-y"),
        ([{"id": 1, "neighbors": [2]}, {"id": 2, "neighbors": []}], {}, "1-2"),
        ([{"mac": "a", "neighbours": [{"mac": "b", "rssi": -50}]}, {"mac": "b"}], {}, "a-b"),
        ({"a": {"neighbors": ["b"]}, "b": {"neighbors": ["a"]}}, {}, "a-b"),
        (
            [{"name": "a", "links": [{"name": "b"}]}, {"name": "b", "links": [{"name": "a"}]}],
            {},
            "a-b",
        ),
        ([[0, 1, 0], [1, 0, 1], [0, 1, 0]], {}, "0-1 1-2"),
        (
            {"rssi": [[None, -50, -90], [-50, None, -90], [-90, -90, None]]},
            {"threshold": -82},
            "0-1",
        ),
        ([{"name": k, "gps": {"x": x, "y": 0}} for k, x in SPOTS.items()], NEAR, "a-b"),
        ({"nodes": [{"id": k, "gps": {"x": x, "y": 0}} for k, x in SPOTS.items()]}, NEAR, "a-b"),
        ({k: {"x": x, "y": 0} for k, x in SPOTS.items()}, NEAR, "a-b"),
        ({k: [x, 0] for k, x in SPOTS.items()}, NEAR, "a-b"),
        ([{"site": "lab", "uid": k, "pos": [x, 0]} for k, x in SPOTS.items()], NEAR, "a-b"),
        ([{"id": k, "x": x, "y": 0, "tx": 5, "rx": 7} for k, x in SPOTS.items()], NEAR, "a-b"),
        (
            {"floors": [{"id": x, "aps": [{"id": k, "x": x, "y": 0}]} for k, x in SPOTS.items()]},
            NEAR,
            "a-b",
        ),
    ],
)
def test_a_list_is_read_however_it_is_nested(read, conflicts, value, options, expected):
    assert conflicts(read(json.dumps(value), **options)) == expected


def test_a_record_with_one_end_is_a_vertex_alone(read):
    assert read(json.dumps([AB, {"src": "c", "dst": None}])).ids == ("a", "b", "c")


def test_json_may_have_a_record_on_each_line(read, conflicts):
    assert conflicts(read(f"{json.dumps(AB)}\n{json.dumps(BC)}\n")) == "a-b b-c"


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        ({"old": [AB], "new": [BC]}, {}, '"old" and "new".*--sheet'),
        ({"old": [AB], "new": [BC]}, {"sheet": "neu"}, 'Did you mean "new"'),
        ([{"von": "a", "nach": "b"}], {}, '"von" and "nach".*--column source=NAME'),
        ([AB, {"von": "b", "nach": "c"}], {}, "mixes edges with 1 record"),
        ([AB, {"id": "e2", "src": "b", "to": "c"}], {}, "mixes edges with 1 record"),
        ([{"id": 1, "links": [2, 3]}, {"id": 2, "links": [3]}, {"id": 3}], {}, "no list of"),
        ({"nodes": ["a", "b"], "edges": [[0, 1]]}, {}, "name none of the records"),
        ({"a": {"b": 5, "c": 9}, "b": {"a": 5, "c": 4}, "c": {"a": 9, "b": 4}}, {}, "distances"),
        ({"a": [0.5, 1], "b": [2, 3]}, {}, "--range"),
        ([[0.5, 1.25], [10.5, 2], [7.75, 3.5]], {}, "--range"),
    ],
)
def test_doubtful_json_is_refused(read, value, options, message):
    with pytest.raises(InputError, match=message):
        read(json.dumps(value), **options)


def feature(kind, coordinates, **properties):
    geometry = kind and {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def geojson(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


A, B, C, BEND = [8, 50], [8.001, 50], [8.002, 50, 120], [8, 51]
POINTS = [feature("Point", at, name=name) for name, at in zip("abc", (A, B, C), strict=True)]


@pytest.mark.parametrize(
    ("features", "options", "expected"),
    [
        ([*POINTS, feature("LineString", [A, BEND, C]), feature(None, None)], {}, "a-c"),
        ([*POINTS, feature("LineString", [BEND, A], source="b", target="c")], {}, "b-c"),
        ([feature("MultiLineString", [[A, B], [B, C]])], {}, "0-1 1-2"),
        ([feature("LineString", [A, B], src="p", dst="q")], {}, "p-q"),
        (
            [*POINTS, feature("LineString", [A, B], pdr=0), feature("LineString", [B, C], pdr=1)],
            {},
            "b-c",
        ),
        ([feature("Point", at, name="mast", x=5) for at in (A, B, BEND)], {"range_m": 80}, "0-1"),
    ],
)
def test_a_line_joins_the_points_at_its_ends(read, conflicts, features, options, expected):
    assert conflicts(read(geojson(*features), **options)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (geojson(*POINTS, feature("LineString", [A, BEND])), "there are 0 points"),
        (
            geojson(*POINTS, feature("Point", A, name="d"), feature("LineString", [A, B])),
            "2 points",
        ),
        (geojson(feature("Point", "8 50")), "feature 1 has no"),
        (geojson(*POINTS, crs={"properties": {"name": "EPSG:3857"}}), "ogr2ogr -t_srs"),
        (geojson(feature("Polygon", [[A, B, BEND, A]])), "no point"),
    ],
    ids=range(5),
)
def test_a_doubtful_map_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, range_m=10)
