"""What routing daemons, simulators and numerical libraries write."""

import io
import json
import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

from bethemesh.errors import InputError
from bethemesh.topology.load import load_topology

LINKS = {"vertices": "links"}
PATH = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])

TXTINFO = """HTTP/1.0 200 OK
Content-type: text/plain

Table: Links
Local IP\tRemote IP\tHyst.\tLQ\tNLQ\tCost
10.0.0.1\t10.9.0.2\t0.00\t1.000\t1.000\t1.000

Table: Neighbors
IP address\tSYM\tMPR\tMPRS\tWill.\t2 Hop Neighbors
10.0.0.2\tYES\tYES\tNO\t3\t1

Table: Topology
Dest. IP\tLast hop IP\tLQ\tNLQ\tCost
10.9.0.2\t10.0.0.1\t1.000\t0.900\t1.111
10.0.0.3\t10.0.0.2\t0.900\t0.300\t3.704
10.0.0.3\t10.0.0.1\t0.100\t0.000\tINFINITE

Table: HNA
Destination\tGateway
0.0.0.0/0\t10.0.0.1

Table: MID
IP address\tAliases
10.0.0.2\t10.8.0.2;10.9.0.2

Table: Routes
Destination\tGateway IP\tMetric\tETX\tInterface
10.0.0.3/32\t10.0.0.2\t2\t4.815\twlan0
"""
TC = ("lastHopIP", "destinationIP", "linkQuality", "neighborLinkQuality", "tcEdgeCost")
JSONINFO = {
    "routes": [{"destination": "10.0.0.3", "gateway": "10.0.0.2"}],
    "topology": [
        dict(zip(TC, row, strict=True))
        for row in [
            ("10.0.0.1", "10.9.0.2", 1, 0.9, 1137),
            ("10.0.0.2", "10.0.0.3", 0.9, 0.3, 3792),
            ("10.0.0.1", "10.0.0.3", 0.1, 0, 4194304),
        ]
    ],
    "mid": [{"main": {"ipAddress": "10.0.0.2"}, "aliases": [{"ipAddress": "10.9.0.2"}]}],
}


@pytest.mark.parametrize("text", [TXTINFO, json.dumps(JSONINFO)], ids=["txtinfo", "jsoninfo"])
def test_of_an_olsr_dump_the_topology_is_read_with_its_aliases(read, text):
    assert read(text).ids == ("10.0.0.1--10.0.0.2", "10.0.0.2--10.0.0.3")
    assert read(text, threshold=0.5, both_ways=True).ids == ("10.0.0.1--10.0.0.2",)


def test_an_olsr_dump_without_a_topology_is_one_routers_view(read):
    topology = read(TXTINFO.partition("Table: Topology")[0])
    assert topology.ids == ("10.0.0.1--10.9.0.2",)
    assert "one router's own links" in topology.notices[0]


VIS = {
    "jsondoc": """{"vis": [
        {"primary": "A", "neighbors": [{"router": "A", "neighbor": "B1", "metric": "1.000"}],
         "clients": ["phone"]},
        {"primary": "B", "secondary": ["B1", "B2"],
         "neighbors": [{"router": "B2", "neighbor": "C", "metric": "4.000"}]}]}""",
    "json": """{ "primary" : "A" }
        { "router" : "A", "neighbor" : "B1", "label" : "1.000" }
        { "router" : "A", "gateway" : "phone", "label" : "TT" }
        { "primary" : "B" }
        { "secondary" : "B1", "of" : "B" }
        { "secondary" : "B2", "of" : "B" }
        { "router" : "B2", "neighbor" : "C", "label" : "4.000" }""",
    "dot": """digraph {
        subgraph "cluster_A" { "A" }
        "A" -> "B1" [label="1.000"]
        "A" -> "phone" [label="TT"]
        subgraph "cluster_B" { "B" "B1" [peripheries=2] "B2" [peripheries=2] }
        "B2" -> "C" [label="4.000"] }""",
    "older dot": """digraph {
        "A" -> "B1" [label="1.00"]
        subgraph "cluster_B" { "B" [peripheries=2] "B1" "B2" }
        "B2" -> "C" [label="4.00"] }""",
}


@pytest.mark.parametrize("form", VIS)
def test_a_batman_router_is_one_radio_without_its_clients(read, form):
    assert read(VIS[form]).ids == ("A--B", "B--C")
    assert read(VIS[form], **LINKS).ids == ("A", "B", "C")
    assert read(VIS[form], threshold=0.5).ids == ("A--B",)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("/* lab */ strict Graph G { a -- b -- c; rankdir=LR; node [shape=box] }", {}, "a-b b-c"),
        ("graph {\ngraph [pad=1]\na:n -- {b c} // d -- e\n}", {}, "a-b a-c"),
        ('digraph { "a -> \\"1\\"" -> "b" + "c" [label=<<b>x</b>>] }', {}, 'a -> "1"-bc'),
        ("digraph{1->2;2->3[style=invis]}", {}, "1-2"),
        ("digraph { a -> b [dir=both]; b -> c }", {"both_ways": True}, "a-b"),
        ("graph { {edge [pdr=0] a -- b} b -- c }", {}, "b-c"),
        ('graph { a -- b [label="-60 dBm"] b -- c [label="-90 dBm"] }', {"threshold": -82}, "a-b"),
        ('graph { a [pos="0,0!", height=9] b [pos="1,0!"] c [pos="5,0"] }', {"range_m": 2}, "a-b"),
        (
            "$n0 set X_ 0; $n0 set Y_ 0\n$n1 set X_ 1\n$n1 set Y_ 0\n# $n1 set X_ 9\n",
            {"range_m": 2},
            "n0-n1",
        ),
        ("(0, 0),(0, 1)\n(0, 1),(1, 1)\n", {}, "(0, 0)-(0, 1) (0, 1)-(1, 1)"),
        (
            '<simconf><mote><interface_config><pos x="0" y="0"/></interface_config>'
            "<interface_config><id>7</id></interface_config></mote><mote><interface_config>"
            '<pos x="1" y="0"/><id>9</id></interface_config></mote><plugin><mote>0</mote></plugin>'
            "</simconf>",
            {"range_m": 2},
            "7-9",
        ),
    ],
)
def test_a_tools_own_syntax_is_understood(read, conflicts, text, options, expected):
    assert conflicts(read(text, **options)) == expected


def node_link(graph):
    return [json.dumps(nx.node_link_data(graph, edges="links"))]


def dot(graph):
    edges = (f'"{u}" -- "{v}" [type={kind}]' for u, v, kind in graph.edges(data="type"))
    return ["graph {", *edges, "}"]


def csv(graph):
    return ["from,to,type", *map(",".join, graph.edges(data="type"))]


def records(graph):
    return [json.dumps({"from": u, "to": v, **data}) for u, v, data in graph.edges(data=True)]


@pytest.mark.parametrize(
    "lines",
    [nx.generate_gml, nx.generate_graphml, nx.generate_edgelist, node_link, dot, csv, records],
)
def test_prefixes_and_other_media_are_left_out_in_every_format(read, lines):
    graph = nx.Graph()
    graph.add_edges_from([("0.0.0.0/0", "a"), ("a", "b"), ("b", "fd00::/64")], type="wifi")
    graph.add_edge("b", "c", type="other")
    topology = read("\n".join(lines(graph)), vertices="radios")
    assert topology.ids == ("a--b",)
    assert "2 attached networks" in " ".join(topology.notices)


@pytest.mark.parametrize("ends", [("10.0.0.0/24", "10.0.1.0/24"), ("a", "10.0.0.7/24")])
def test_an_address_that_names_a_router_stays(ends):
    assert load_topology(nx.Graph([ends])).ids == ends


@pytest.mark.parametrize(
    "text",
    [
        '{"nodes": [{"id": "a", "x": 1}, {"x": 1, "id": "a"}], "links": []}',
        'graph [ node [ id 1 label "a" ] node [ id 1\nlabel "a" ] ]',
        "<graphml><graph><node id='a'/><node id='a'/></graph></graphml>",
    ],
)
def test_equal_repeated_nodes_are_merged_in_every_format(read, text):
    topology = read(text)
    assert (topology.ids, topology.notices) == (("a",), ("Merged 1 repeated node.",))


def saved(save, *arrays, **named):
    content = io.BytesIO()
    save(content, *arrays, **named)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (saved(np.save, PATH > 0), {}),
        (saved(np.save, np.asfortranarray(PATH, ">i2")), {}),
        (saved(np.save, (PATH * 0.9).astype("f4")), {"threshold": 0.9}),
        (saved(np.save, np.where(PATH, -60, -np.inf)), {}),
        (saved(np.save, [[0, 1], [1, 2], [2, 1]]), {}),
        (saved(np.savez_compressed, A=PATH, names=["a", "b", "c"]), {}),
        (saved(np.savez, A=PATH, B=np.eye(3)), {"sheet": "A"}),
        (saved(np.savez, A=np.eye(5), xy=[[0, 0], [0, 1.5], [0, 3]]), {"range_m": 2}),
        (saved(scipy.sparse.save_npz, scipy.sparse.coo_array(PATH)), {}),
    ],
    ids=range(9),
)
def test_numpy_arrays_are_read(read, conflicts, content, options):
    assert conflicts(read(content, **options)) == "0-1 1-2"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(np.save, np.array([[{}, {}], [{}, {}]])), "never unpickled"),
        (saved(np.save, np.zeros((2, 3, 3))), "two dimensions"),
        (saved(np.save, [[0, 1, 5], [1, 2, 7], [2, 3, 9]]), "a matrix, edges or positions"),
        (saved(np.save, PATH)[:-9], "damaged"),
        (saved(np.save, PATH).replace(b"(3, 3), }" + b" " * 8, b"(99999, 99999), }"), "cells"),
        (pickle.dumps(PATH), "pickle"),
        ('<?xml version="1.0"?>\n<kml xmlns="k"></kml>', "KML.*ogr2ogr"),
        ("<gexf></gexf>", "GEXF.*read_gexf"),
        ("*Vertices 2\n*Edges\n1 2\n", "Pajek"),
        ("[B.A.T.M.A.N. adv 2020.1, MainIF/MAC: wlan0]\na b\n", "batadv-vis"),
        ("$node_($i) set X_ [expr $i * 50]\n", "ns-2.*print"),
        ("<simconf><edge><source>1</source></edge></simconf>", "Cooja"),
        ("Table: HNA\nDestination\tGateway\n", "no topology"),
        ("gain 0 1 -60\nloss 1 0 3\n", "line 2"),
        ("graph {\na -- }", 'line 2: not valid DOT .unexpected "}"'),
        ("gain 0 1 -60\ngain 1 n/a -60\n", "line 2"),
        ("graph { a } graph { b }", "second graph"),
        ("graph " + "{" * 1000, "100 levels"),
        ("0.5 1.5\n1.5 2.5\n2.5 0.5\n3.5 1.5\n", "table of positions"),
        ("0.0 0.0\n10.0 0.0\n10.0 7.0\n", "table of positions"),
        ("1 | -41 -66\n2 | -42 -58\n", "a run of numbers"),
        ("[0, 1]\n[1, 2]\n", "half a tuple"),
        ("a (0.5, 1.5)\nb (2.5, 1.5)\n", "a coordinate"),
        ("a (0, 1)\nb (2, 1)\n", "a coordinate"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_would_be_misread_is_refused_by_name(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
