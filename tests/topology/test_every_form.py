"""Random networks, written in each form, come back as they were or are refused."""

import io
import json
from itertools import permutations
from typing import NamedTuple

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from bethemesh.errors import InputError

NAMES = [
    [str(k) for k in range(7)],
    [str(k) for k in (3, 1, 20, 11, 7, 108, 2)],
    [f"node{k}" for k in range(1, 8)],
    [f"10.0.0.{k}" for k in range(1, 8)],
    [f"02:00:00:00:00:0{k}" for k in range(7)],
    list("abcxyzu"),
]


class Network(NamedTuple):
    names: list
    heard: dict
    """By sender and receiver, in dBm or as a delivery ratio."""
    kind: str

    @property
    def rows(self):
        return [(u, v, value) for (u, v), value in self.heard.items()]

    @property
    def records(self):
        return [{"src": u, "dst": v, self.kind: value} for u, v, value in self.rows]

    @property
    def graph(self):
        graph = nx.DiGraph()
        graph.add_nodes_from(self.names)
        graph.add_edges_from((u, v, {self.kind: value}) for u, v, value in self.rows)
        return graph

    def matrix(self, blank):
        return [[self.heard.get((u, v), blank) for v in self.names] for u in self.names]

    def labelled(self, blank, corner=""):
        body = ([u, *row] for u, row in zip(self.names, self.matrix(blank), strict=True))
        return [[corner, *self.names], *body]


@st.composite
def networks(draw, kind):
    names = draw(st.sampled_from(NAMES))[: draw(st.integers(2, 7))]
    values = st.integers(-99, -35) if kind == "rssi" else st.integers(1, 20).map(lambda k: k / 20)
    pairs = st.sampled_from(list(permutations(names, 2)))
    return Network(names, draw(st.dictionaries(pairs, values, min_size=1)), kind)


def text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def aligned(net, side):
    width = max(5, *map(len, net.names)) + 2
    return text([[f"{c:{side}{width}}" for c in row] for row in net.labelled("", "tx/rx")], "")


def binary(save, array):
    content = io.BytesIO()
    save(content, array)
    return content.getvalue()


def dot(net):
    edges = (f'"{u}" -> "{v}" [{net.kind}={value}];' for u, v, value in net.rows)
    return "\n".join(["digraph {", *(f'"{name}"' for name in net.names), *edges, "}"])


def geojson(net):
    at = {name: [8 + k / 1000, 50] for k, name in enumerate(net.names)}
    shapes = [("Point", at[name], {"name": name}) for name in net.names]
    shapes += [("LineString", [at[u], at[v]], {net.kind: value}) for u, v, value in net.rows]
    features = [
        {"geometry": {"type": kind, "coordinates": where}, "properties": said}
        for kind, where, said in shapes
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def neighbors(net):
    return json.dumps(
        [
            {"id": u, "neighbors": [{"id": v, **said} for v, said in others.items()]}
            for u, others in net.graph.adjacency()
        ]
    )


def olsr(net):
    rows = [(v, u, lq, net.heard.get((v, u), 0), 1) for u, v, lq in net.rows]
    return "Table: Topology\n" + text(
        [("Dest. IP", "Last hop IP", "LQ", "NLQ", "Cost"), *rows], "\t"
    )


def batman(net):
    links = [{"router": u, "neighbor": v, "metric": 1 / tq} for u, v, tq in net.rows]
    vis = [{"primary": u, "neighbors": [k for k in links if k["router"] == u]} for u in net.names]
    return json.dumps({"vis": vis})


def tossim(net):
    place = net.names.index
    gains = [("gain", place(u), place(v), value) for u, v, value in net.rows]
    return text([*gains, *(("noise", place(u), -105, 4) for u in net.names)], "\t")


# A list of edges names only the vertices that have one, and a bare matrix numbers them.
EDGES_ONLY = {
    "csv": lambda net: text([("src", "dst", net.kind), *net.rows]),
    "log": lambda net: text(
        [("t", "tx", "rx", net.kind), *((t, *r) for t in (1, 2, 3) for r in net.rows)]
    ),
    "bare list": lambda net: text(net.rows, " "),
    "networkx": lambda net: "\n".join(nx.generate_edgelist(net.graph)),
    "k7": lambda net: '{"location": "lab"}\n' + text([("src", "dst", net.kind), *net.rows]),
    "records": lambda net: json.dumps({"result": {"items": net.records}}),
    "json lines": lambda net: "\n".join(map(json.dumps, net.records)),
    "olsr": olsr,
}
NUMBERED = {
    "bare matrix": lambda net: text(net.matrix(0), " "),
    "json matrix": lambda net: json.dumps(net.matrix(None)),
    "npy": lambda net: binary(np.save, np.array(net.matrix(np.nan))),
    "npz": lambda net: binary(scipy.sparse.save_npz, scipy.sparse.csr_array(net.matrix(0))),
    "tossim": tossim,
}
FORMS = {
    **EDGES_ONLY,
    **NUMBERED,
    "matrix": lambda net: text(net.labelled("")),
    "spaced matrix": lambda net: text(net.labelled("-"), " "),
    "right-aligned": lambda net: aligned(net, ">"),
    "left-aligned": lambda net: aligned(net, "<"),
    "dot": dot,
    "gml": lambda net: "\n".join(nx.generate_gml(net.graph)),
    "graphml": lambda net: "\n".join(nx.generate_graphml(net.graph)),
    "node-link": lambda net: json.dumps(nx.node_link_data(net.graph, edges="links")),
    "dict of dicts": lambda net: json.dumps(nx.to_dict_of_dicts(net.graph)),
    "neighbors": neighbors,
    "geojson": geojson,
    "batman": batman,
}
KINDS = {"olsr": ["pdr"], "batman": ["pdr"], "tossim": ["rssi"]}


def check(read, form, net, threshold, both_ways):
    """Return whether the form was read at all."""
    try:
        topology = read(
            FORMS[form](net), vertices="links", threshold=threshold, both_ways=both_ways
        )
    except InputError:
        return False
    held = {pair for pair, value in net.heard.items() if threshold is None or value >= threshold}
    edges = {frozenset((u, v)) for u, v in held if not both_ways or (v, u) in held}
    names = {end for pair in net.heard for end in pair} if form in EDGES_ONLY else set(net.names)
    found = [net.names[int(name)] if form in NUMBERED else name for name in topology.ids]
    assert set(found) == names
    assert {frozenset((found[i], found[j])) for i, j in topology.conflicts()} == edges
    return True


@pytest.mark.parametrize("examples", [5, pytest.param(150, marks=pytest.mark.slow)])
@pytest.mark.parametrize("form", FORMS)
def test_a_random_network_comes_back_the_same_or_is_refused(read, form, examples):
    @settings(max_examples=examples)
    @given(data=st.data(), kind=st.sampled_from(KINDS.get(form, ["rssi", "pdr"])))
    def holds(data, kind):
        threshold = data.draw(st.sampled_from([None, -70 if kind == "rssi" else 0.52]))
        check(read, form, data.draw(networks(kind)), threshold, data.draw(st.booleans()))

    holds()


@pytest.mark.parametrize("form", FORMS)
def test_no_form_passes_by_refusing_an_ordinary_network(read, form):
    for kind in KINDS.get(form, ["rssi", "pdr"]):
        weak, threshold, strong = (-90, -70, -50) if kind == "rssi" else (0.25, 0.5, 0.8)
        names = NAMES[3][:5]
        heard = {
            (u, v): strong if u < v or v == names[0] else weak
            for u, v in permutations(names[:4], 2)
        }
        assert check(read, form, Network(names, heard, kind), threshold, both_ways=True)
