import json

import networkx as nx
import numpy as np
import pytest

from bethemesh.errors import InputError
from bethemesh.topology.load import load_topology


def graphml(body):
    return f'<graphml><graph edgedefault="undirected">{body}</graph></graphml>'


@pytest.mark.parametrize("name", ["netjson.json", "meshviewer.json"])
def test_a_mesh_is_radios_without_its_wired_links(samples, name):
    topology = load_topology(samples / name)
    assert topology.vertices == "radios"
    assert topology.ids == ("a--b", "a--c", "b--c", "c--d", "d--e")
    assert "marked as wired or VPN" in topology.notices[0]
    assert "a--e" in load_topology(samples / name, keep_wired=True).ids


def test_mesh_nodes_can_go_by_another_attribute(samples):
    topology = load_topology(samples / "meshviewer.json", columns={"id": "hostname"})
    assert topology.geographic
    assert (topology.ids[0], topology.links[0].position) == ("roof-a--roof-b", (11.625, 48.1))


def test_nodes_without_a_position_keep_their_edges_under_a_range(samples):
    topology = load_topology(samples / "meshviewer.json", range_m=10)
    assert len(topology) == 5
    assert '2 vertices without a position: "d" and "e"' in " ".join(topology.notices)


def test_the_older_meshviewer_graph_merges_a_nodes_interfaces(read):
    nodes = [{"id": f"mac{k}", "node_id": node} for k, node in enumerate("abbc")]
    links = [{"source": u, "target": v, "vpn": u + v == 3} for u, v in [(0, 1), (2, 3), (0, 3)]]
    assert read(json.dumps({"batadv": {"nodes": nodes, "links": links}})).ids == ("a--b", "b--c")


def test_a_netjson_collection_is_joined(read):
    graphs = [
        {"type": "NetworkGraph", "nodes": [{"id": "a"}], "links": [{"source": "a", "target": end}]}
        for end in "bc"
    ]
    topology = read(json.dumps({"type": "NetworkCollection", "collection": graphs}))
    assert topology.ids == ("a--b", "a--c")
    assert "Added 2 vertices that only edges name" in topology.notices[1]


def test_d3_links_are_places_in_the_list_of_nodes(read, conflicts):
    document = {"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}
    assert conflicts(read(json.dumps(document))) == "a-b"


@pytest.mark.parametrize(
    "lines",
    [
        nx.generate_gml,
        nx.generate_graphml,
        nx.generate_edgelist,
        lambda graph: [json.dumps(nx.node_link_data(graph, edges="edges"))],
    ],
)
def test_what_networkx_writes_reads_as_the_graph_itself(read, lines):
    graph = nx.Graph()
    graph.add_edge("é", "01", weight=3.5, rate=0.25)
    graph.add_edge("01", "1", utility_weight=2)
    topology = read("\n".join(lines(graph)), vertices="radios")
    assert topology.links == load_topology(graph, vertices="radios").links
    assert [(link.rate, link.weight) for link in topology.links] == [(0.25, 1), (None, 2)]


def test_a_networkx_graph_brings_its_positions_rates_and_weights():
    graph = nx.DiGraph([(1, 2)])
    graph.add_node(1, pos=np.array([3.0, 4.0]), rate=np.float64(0.2), weight=2)
    topology = load_topology(graph)
    link = topology.links[0]
    assert (link.id, link.position, link.rate, link.weight) == ("1", (3, 4), 0.2, 2)
    assert topology.notices == ("Took 1 one-way entry to hold in both directions.",)


def test_graphml_defaults_apply_to_nodes_without_a_value(samples):
    rates = [link.rate for link in load_topology(samples / "graph.graphml").links]
    assert rates == [0.25, 0.1, 0.1, 0.1, 0.1]


def test_gml_may_repeat_labels_and_edges(read, conflicts):
    edge = "edge [ source 1 target 2 ]"
    topology = read(f'graph [ node [ id 1 label "?" ] node [ id 2 label "?" ] {edge} {edge} ]')
    assert conflicts(topology) == "1-2"
    assert len(topology.notices) == 2


def test_dimacs_keeps_isolated_vertices_and_notices_missing_edges(read):
    topology = read("p edge 4 3\ne 1 2\n")
    assert topology.ids == ("1", "2", "3", "4")
    assert "promises 3 edges, but there are 1" in topology.notices[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"nodes": [', "line 1, column 12: not valid JSON"),
        ('{"version": 2}', "not a graph"),
        ('{"nodes": [], "links": []}', "no vertices"),
        ('{"nodes": [{"id": 1}]}', 'no list of "links" or "edges"'),
        ('{"nodes": [{"id": 1}, {"id": "1"}], "links": []}', 'node 2: the id "1" is already'),
        ('{"nodes": [{"id": "\\ud800"}], "links": []}', "broken Unicode"),
        ('{"nodes": [{"id": 1, "rate": 2}], "links": []}', 'rate of "1"'),
        ('{"nodes": [], "links": [{"source": 1}]}', 'edge 1: "target" must be'),
        ('{"nodes": [], "links": [], "links": []}', '"links" is twice'),
        ('{"nodes": [{"nodeinfo": {}}]}', "meshviewer.json or graph.json"),
        ("<!DOCTYPE html><html></html>", "not GraphML"),
        (graphml("<node id='a'>"), "not valid XML"),
        (graphml("<node id='a'/><node id='a'><data/></node>"), "node 2 has no id of its own"),
        (graphml("<node id='a'/><edge source='a'/>"), "edge 1 lacks"),
        (graphml("<node id='a'><graph/></node>"), "2 graphs"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "undefined target 2"),
        ("p edge 2 1\ne 0 1\n", "line 2: an edge needs two vertices from 1 to 2"),
    ],
)
def test_a_broken_graph_is_refused_with_its_place(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("source", [None, [(0, 1)], nx.Graph()])
def test_a_source_that_holds_no_graph_is_refused(source):
    with pytest.raises(InputError, match=r"networkx graph|no vertices"):
        load_topology(source)
