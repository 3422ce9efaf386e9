import subprocess
import sys
from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bethemesh.errors import InputError
from bethemesh.topology.load import load_topology
from bethemesh.topology.model import Link, Topology
from bethemesh.topology.readers.native import read_native, write_native
from bethemesh.topology.save import save_topology

IDS = st.text("\"'\\#[]{}.=<&/+ 01aé屋\xa0\u200d\ufeff📡", min_size=1)
ORIGINS = [("links", "one-hop"), ("radios", "one-hop"), ("radios", "two-hop")]


@st.composite
def topologies(draw):
    ids = draw(st.lists(IDS, min_size=1, max_size=6, unique=True))
    pairs = draw(st.sets(st.frozensets(st.sampled_from(ids), max_size=2)))
    geographic = draw(st.booleans())
    place = st.tuples(st.floats(-180, 180), st.floats(1, 90))
    links = tuple(
        Link(
            name,
            tuple(other for other in ids if other != name and {name, other} in pairs),
            draw(st.none() | st.floats(0, 1, exclude_min=True, exclude_max=True)),
            draw(st.floats(1e-9, 1e30)),
            draw(place if geographic else st.none() | place),
        )
        for name in ids
    )
    return Topology(links, draw(IDS), *draw(st.sampled_from(ORIGINS)), geographic)


@pytest.mark.parametrize("name", ["saved.toml", "saved.graphml.gz"])
@given(topology=topologies())
def test_saving_then_reading_is_lossless(tmp_path_factory, name, topology):
    path = tmp_path_factory.getbasetemp() / name
    save_topology(topology, path)
    assert load_topology(path) == topology


def test_the_native_form_keeps_the_order_of_neighbours(tmp_path):
    topology = Topology((Link("a", ("c", "b")), Link("b", ("a",)), Link("c", ("a",))))
    write_native(topology, tmp_path / "saved")
    assert read_native(tmp_path / "saved") == topology


def test_networkx_reads_the_graphml(tmp_path, samples):
    save_topology(load_topology(samples / "native.toml"), tmp_path / "saved.graphml")
    graph = nx.read_graphml(tmp_path / "saved.graphml")
    assert (graph.number_of_edges(), graph.nodes["a"]) == (5, {"rate": 0.25})


def test_saved_links_of_radios_are_not_taken_as_radios_again(tmp_path):
    topology = load_topology("line:5", vertices="radios")
    write_native(topology, tmp_path / "saved")
    assert load_topology(tmp_path / "saved", vertices="radios") == topology
    with pytest.raises(InputError, match="read the original network"):
        load_topology(tmp_path / "saved", interference="two-hop")


def test_a_native_file_may_describe_radios(samples):
    from_native = load_topology(samples / "native.toml", vertices="radios")
    from_edges = load_topology(samples / "plain.edges", vertices="radios")
    assert from_native == replace(from_edges, name=from_native.name)


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ("", "there are no links"),
        ('east = { neighbors = ["wset"] }\nwest = {}', 'link "east".*Did you mean "west"'),
        ('a = { neighbors = ["a"] }', "its own neighbour"),
        ("a = { neighbours = [] }", 'Did you mean "neighbors"'),
        ('a = { neighbors = "b" }', "must be a list of ids"),
        ("10.0.0.1 = {}", "holds a dot in quotes"),
        ("a = { rate = 1 }\nb = { rate = 0 }", 'rate of "a" and "b" is not between 0 and 1'),
        ("a = { rate = true }", "`rate` must be a number"),
        ("a = { weight = 0 }", 'weight of "a"'),
        ("a = { weight = inf }", "`weight` must be a finite"),
        ("a = { position = [1] }", "`position` must be"),
        ("a = { position = [1, 2] }\nb = { position = [1, 2, 3] }", "some 3-D"),
        ('"a\\u0007" = {}', "control character"),
        ("a = {}\na = {}", "not valid TOML.*line 4"),
        ("a." * 500 + "a = 1", "levels of nesting"),
    ],
)
def test_a_mistake_in_a_native_file_is_named(read, links, message):
    with pytest.raises(InputError, match=message):
        read(f"format = 1\n[links]\n{links}\n")


def test_a_newer_format_is_refused_before_its_keys_are(read):
    with pytest.raises(InputError, match=r"format 2.*Upgrade bethemesh"):
        read("format = 2\nchannels = 3\n")


def test_generators_and_the_native_form_need_no_numerical_library(samples):
    script = (
        "import sys; from bethemesh.topology.load import load_topology as load\n"
        "load('grid:3x3'); [load(path) for path in sys.argv[1:]]\n"
        "print(*{'numpy', 'scipy', 'networkx', 'openpyxl'} & set(sys.modules))"
    )
    files = [samples / name for name in ("native.toml", "netjson.json", "edges.csv")]
    assert subprocess.check_output([sys.executable, "-c", script, *files], text=True) == "\n"
