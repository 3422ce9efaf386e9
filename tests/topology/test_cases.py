"""Small invented files, each after a kind of real one that is easily misread."""

import re
from pathlib import Path

import pytest

from bethemesh.errors import InputError
from bethemesh.topology.load import load_topology

CASES = Path(__file__).parent / "cases"
LINKS, RADIOS = {"vertices": "links"}, {"vertices": "radios"}
RIGHT = [
    ("adjacency.npy", {}, 4, 3),
    ("ap-channels.csv", {"range_m": 10}, 4, 6),
    ("ap-channels.csv", {"range_m": 10, "channels": "wifi"}, 4, 1),
    ("batadv-vis.json", {}, 2, 1),
    ("cooja.csc", {"range_m": 50}, 3, 2),
    ("lambda-not-a-share.csv", {"range_m": 3, "columns": {"rate": ""}}, 3, 1),
    ("link-array.json", {}, 4, 3),
    ("link-array.json", RADIOS, 2, 1),
    ("mesh.dot", {}, 3, 2),
    ("netjson-attached-prefix.json", {}, 2, 1),
    ("netjson-repeated-node.json", {}, 2, 1),
    ("nodelink-other.json", RADIOS, 1, 0),
    ("ns2-positions.tcl", {"range_m": 50}, 3, 1),
    ("nx-tuple-nodata.edges", {}, 6, 7),
    ("olsr-txtinfo.txt", LINKS, 3, 2),
    ("pdr-zero.csv", {}, 4, 3),
    ("points.geojson", {"range_m": 100}, 3, 1),
    ("rssi-fixed-width.txt", {}, 4, 5),
    ("rssi-fixed-width.txt", {"threshold": -70}, 4, 4),
    ("rssi-matrix.csv", {"threshold": -82}, 4, 3),
    ("testbed-items.json", {"range_m": 1.05}, 3, 1),
    ("tossim-gain.txt", {}, 3, 3),
    ("tossim-gain.txt", {"columns": {"source": 2, "target": 3}, "threshold": -100}, 3, 2),
    ("trace.k7", {}, 2, 1),
    ("wigle.csv", {"range_m": 30}, 3, 3),
    ("wigle.csv", {"range_m": 30, "channels": "distinct"}, 3, 1),
    ("xy-headerless.txt", {"range_m": 11}, 4, 2),
]
TEXTS = [(name, options) for name, options, *_ in RIGHT if not name.endswith(".npy")]


@pytest.mark.parametrize(("name", "options", "links", "conflicts"), RIGHT)
def test_each_case_gives_its_graph_by_content_alone(read, name, options, links, conflicts):
    topology = read((CASES / name).read_bytes(), **options)
    assert (len(topology), topology.conflict_count) == (links, conflicts)


@pytest.mark.parametrize(("name", "options"), TEXTS)
def test_how_a_case_was_saved_changes_nothing(read, saved_as, name, options):
    text = (CASES / name).read_text()
    clean = read(text, **options)
    for way, save in saved_as.items():
        assert read(save(text), **options) == clean, way


@pytest.mark.parametrize(("name", "options"), TEXTS)
def test_no_format_turns_a_case_into_another_graph(name, options):
    right = load_topology(CASES / name, **options)
    for format in ("edges", "matrix", "positions", "dot"):
        try:
            forced = load_topology(
                CASES / name, format=format, **options | {"vertices": right.vertices}
            )
        except InputError:
            continue
        assert forced.links == right.links, format


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("ap-channels.csv", {"range_m": 10}, "Ignored the channels.*--channels wifi"),
        ("netjson-repeated-node.json", {}, "Merged 1 repeated node"),
        ("nodelink-other.json", RADIOS, 'Left out 2 edges.*"other"'),
        ("rssi-fixed-width.txt", {}, "from -88 to -41; --threshold"),
        ("testbed-items.json", {"range_m": 1}, 'without a position: "n-4.example"'),
        ("wigle.csv", {"range_m": 30}, "1 vertex with several sightings"),
    ],
)
def test_a_case_says_what_was_assumed(name, options, words):
    assert re.search(words, " ".join(load_topology(CASES / name, **options).notices))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("cooja.csc", {}, '--range.*transmitting range is "50.0"'),
        ("lambda-not-a-share.csv", {"range_m": 3}, '"lambda".*--column rate='),
        ("rssi-matrix.csv", {}, "from -120 to -45.*--threshold"),
        ("rssi-matrix.csv", {"format": "matrix"}, "--threshold"),
        ("xy-headerless.txt", {}, "--range"),
        ("xy-headerless.txt", {"format": "edges"}, "--range"),
    ],
)
def test_a_refusal_names_the_option_that_gives_the_right_graph(name, options, message):
    with pytest.raises(InputError, match=message) as refusal:
        load_topology(CASES / name, **options)
    assert "--format" not in str(refusal.value)
