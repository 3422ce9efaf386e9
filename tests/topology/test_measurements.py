"""Link quality, carrier sensing and channels."""

import json
from itertools import combinations, permutations

import networkx as nx
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from bethemesh.errors import InputError
from bethemesh.topology.load import load_topology
from bethemesh.topology.save import save_topology

RADIOS = {"vertices": "radios"}
LOG = "time,src,dst,rssi\n1,a,b,-60\n2,a,b,-80\n3,b,a,-75\n4,b,c,-65\n5,c,b,-66\n"
BOTH = "src,dst,mean_rssi,pdr\na,b,-50,0.5\nb,c,-85,0.95\nc,d,0,0\n"


def at(threshold, **options):
    return {"threshold": threshold, **options}


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (LOG, at(-70), "a-b b-c"),
        (LOG, at(-69), "b-c"),
        (LOG, at(-70, both_ways=True), "b-c"),
        (LOG + "6,a,b,0\n7,a,b,127\n8,a,c,-999\n9,a,b,\n", at(-69), "b-c"),
        (LOG + "6,a,c,-999\n", {}, "a-b b-c"),
        (",a,b,c\na,,-60,127\nb,-60,,-60\nc,127,-60,\n", at(-82), "a-b b-c"),
        (BOTH, {}, "a-b b-c"),
        (BOTH, at(0), "a-b b-c"),
        (BOTH, at(0.9), "b-c"),
        (BOTH, at(-70), "a-b"),
        (BOTH, {"columns": {"quality": ""}}, "a-b b-c c-d"),
        ("tx,rx,prr\n" + "a,b,0.7\n" * 3, at(0.7), "a-b"),
        ("tx;rx;PDR (%)\na;b;97,5\nb;c;12\n", at(90), "a-b"),
        ("tx,rx,pdr\na,b,97%\nb,c,12%\nc,d,-1\n", at(0.9), "a-b"),
        ("from,to,Signal (dBm)\na,b,−60 dBm\nb,c,-90 dBm\n", at(-82), "a-b"),
        ("src_mac,dst_mac,avgRSSI\na,b,-60\nb,c,-90\n", at(-82), "a-b"),
        ("tx,rx,snr\na,b,0\nb,c,12\n", {}, "a-b b-c"),
        ("tx,rx,snr\na,b,-3\nb,c,12\n", at(5), "b-c"),
        ("tx,rx,rssi\na,b,-48\nb,c,-35\nc,d,-5\nd,e,0\ne,f,9\n", at(-10), "c-d d-e e-f"),
        ("tx,rx,etx\na,b,1.25\nb,c,4\nc,d,inf\n", at(0.8), "a-b"),
        ("tx,rx,received\na,b,true\na,b,false\nb,c,false\n", {}, "a-b"),
        ("tx,rx,güte\na,b,9\nb,c,2\n", at(5, columns={"quality": "güte"}), "a-b"),
        ("von,nach,rssi\na,b,-60\nb,c,-90\n", at(-82), "a-b"),
        ("tx,rx,quality\na,b,good\n", {}, "a-b"),
        ("1 2 0.9\n1 3 0.0\n2 3 0.4\n3 4 0\n", {}, "1-2 2-3"),
        ("1 2 -54.0\n2 3 -91.5\n3 4 -60\n1 4 -99\n", at(-82), "1-2 3-4"),
        ("a b {'rssi': -60}\nb c {'rssi': -90}\n", at(-82), "a-b"),
        ("a b\nb a\nb c\n", {"both_ways": True}, "a-b"),
        ("0 1 1\n1 0 0\n0 0 0\n", {"both_ways": True}, "0-1"),
        ("0 -45 -90\n-46 0 -60\n-91 -61 0\n", at(-82), "0-1 1-2"),
        (",-50,-90\n-50,,-70\n-90,-70,\n", at(-82), "0-1 1-2"),
        ("- 1 0\n1 - 1\n0 1 -\n", {}, "0-1 1-2"),
        ("src,dst,PDR_ch11\na,b,0.1\nb,c,0\n", {}, "a-b"),
        ("src,dst,rssi\na,b,0\nb,c,0\n", {}, "a-b b-c"),
        (
            "      1    2    3    4\n1 |      -41\n2 | -42            -88\n4 |           -50\n",
            {},
            "1-2 2-4 4-3",
        ),
        ("     1    2    3\n1       -41\n2  -42\n3\n4            -50\n", {}, "1-2 3-4"),
        ("1 0.9 0.1\n0.8 1 0.7\n0 0.6 1\n", at(0.5), "0-1 1-2"),
        ("0,1,2,3\n1,0,-45,-90\n2,-46,0,-60\n3,-91,-61,0\n", at(-82), "1-2 2-3"),
        (",a,b,c\na,x,-45,255\nb,-46,x,-60\nc,n/a,-inf,x\n", at(-82), "a-b b-c"),
        (
            "| | a | b | c |\n|-|---|---|---|\n| a | | -45 | |\n| b | | | -60 |\n| c | | | |\n",
            {},
            "a-b b-c",
        ),
        (
            "Channel 26\n\n    a    b    c\na        -45\nb   -46       -60\nc\nin dBm\n",
            {},
            "a-b b-c",
        ),
        (
            "from \\ to   a   b   c\n       a:     -45\n       b:         -60\n       c:\n",
            {},
            "a-b b-c",
        ),
    ],
)
def test_measurements_decide_the_edges(read, conflicts, text, options, expected):
    assert conflicts(read(text, **options)) == expected


def test_a_meshviewer_link_has_a_quality_for_each_direction(read):
    links = [
        {"source": u, "target": v, "source_tq": there, "target_tq": back}
        for u, v, there, back in [("a", "b", 1, 0.9), ("b", "c", 0.2, 0.9), ("c", "d", 0, 0)]
    ]
    text = json.dumps({"nodes": [{"node_id": name} for name in "abcd"], "links": links})
    assert read(text).ids == read(text, threshold=0.5).ids == ("a--b", "b--c")
    assert read(text, threshold=0.5, both_ways=True).ids == ("a--b",)


def test_the_cost_in_netjson_is_a_quality_where_it_is_etx(read):
    links = [{"source": "a", "target": "b", "cost": 1.1}, {"source": "b", "target": "c", "cost": 9}]
    graph = {"type": "NetworkGraph", "metric": "ETX", "nodes": [], "links": links}
    assert read(json.dumps(graph), threshold=0.5).ids == ("a--b",)
    with pytest.raises(InputError, match="needs a measured link quality"):
        read(json.dumps(graph | {"metric": "airtime"}), threshold=0.5)


@pytest.mark.parametrize(
    ("text", "options", "notice"),
    [
        (LOG, {}, "Combined 2 repeated measurements into the mean"),
        (LOG, {}, 'values in "rssi" run from -75 to -65; --threshold'),
        (LOG + "6,c,d,\n", {}, "Kept 1 edge without a measurement"),
        (LOG + "6,c,d,\n", at(-70), "Left out 1 edge without a measurement"),
        ("tx,rx,rssi_ab,rssi_ba\na,b,-60,-70\n", {}, "Pick one with --column quality"),
        ("a b 7\nb c 0\n", {}, "If a 0 means no edge, add --column quality=3"),
    ],
)
def test_what_was_done_with_measurements_is_said(read, text, options, notice):
    assert notice in " ".join(read(text, **options).notices)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LOG, at(82), "not on the scale.*from -75 to -65"),
        ("tx,rx,pdr\na,b,0.9\n", at(90), "not on the scale"),
        ("tx,rx,pdr\na,b,0.9\n", at(-82), "not on the scale"),
        ("tx,rx,pdr\na,b,95\nb,c,20\n", at(0.9), "not on the scale.*from 20 to 95"),
        ("tx,rx,distance\na,b,9\n", at(5), "higher is better"),
        ("tx,rx,rssi\na,b,weak\n", at(-82), 'line 2: "weak" in "rssi" is not a number'),
        (LOG, at(float("nan")), "not a link quality"),
        ("tx,rx,pdr\na,b,0\nb,c,#DIV/0!\n", {}, "line 3.*is not a number"),
        (LOG, {"sense": "-82"}, "not a link quality"),
        (LOG, {"sense": -82}, "add --vertices radios"),
        (LOG, at(-40, **RADIOS), "Lower --threshold"),
        ("a b\nb c\n", {"both_ways": True}, "no pair is given in both directions"),
        ("a b\nb c\n", {"sense": -82, **RADIOS}, "--sense needs a measured"),
        ("a b\n", {"channels": "wifi"}, "none was found"),
        ("a b\n", {"channels": "wlan"}, "is not known"),
        ("tx,rx,channel\na,b,1\n", {"channels": "wifi"}, "add --vertices radios"),
        ("tx,rx,channel\na,b,26\n", {"channels": "wifi", **RADIOS}, "--channels distinct"),
        ("tx,rx,freq\na,b,2.4\n", {"channels": "wifi", **RADIOS}, "neither a Wi-Fi channel"),
        (",a,b,c\na,,-45,-90\nb,,,-60\nc,,,\n", {}, "from -90 to -45.*--threshold"),
        (",a,b,c\na,,-45,-100\nb,-45\nc,-100\n", {}, "--threshold"),
        ("     a     b     c\na       -45\nb  -46\nc\n", {}, "line 2.*under no one label"),
        ("     a   b   c\na      -45\nb  -46\nc\n" * 2, {}, "more data than one matrix"),
        ("room,ap1,ap2\nhall,-50,-60\nlab,-70,-80\n", {}, "signal level"),
        (",n1,n2,n3\na,0,-50,-90\nb,-50,0,-60\nc,-90,-60,0\n", at(-82), "different labels"),
        ("     -45  -70\n-46       -60\n-71\n", {}, "signal level"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@settings(max_examples=40)
@given(
    rssi=st.dictionaries(st.sampled_from(list(permutations("abcdef", 2))), st.integers(-95, -40)),
    threshold=st.integers(-90, -60),
    sense=st.integers(-95, -50),
)
def test_links_conflict_exactly_if_they_share_a_radio_or_one_senses_the_other(
    rssi, threshold, sense
):
    def hear(u, v, level):
        return max(rssi.get((u, v), -200), rssi.get((v, u), -200)) >= level

    links = [pair for pair in combinations("abcdef", 2) if hear(*pair, threshold)]
    assume(links)
    graph = nx.DiGraph()
    graph.add_nodes_from("abcdef")
    graph.add_edges_from((u, v, {"rssi": value}) for (u, v), value in rssi.items())
    topology = load_topology(graph, threshold=threshold, sense=sense, **RADIOS)
    assert topology.ids == tuple(map("--".join, links))
    assert set(topology.conflicts()) == {
        (i, j)
        for (i, ours), (j, theirs) in combinations(enumerate(links), 2)
        if any(u == v or hear(u, v, sense) for u in ours for v in theirs)
    }


@pytest.mark.parametrize("name", ["saved.toml", "saved.graphml"])
def test_a_saved_graph_keeps_its_sensing_and_senders_but_no_measurements(read, tmp_path, name):
    topology = read("tx,rx,rssi\na,b,-50\nc,b,-50\n", sense=-82, **RADIOS)
    save_topology(topology, tmp_path / name)
    saved = load_topology(tmp_path / name)
    assert (saved, saved.sense) == (topology, -82)
    assert [link.sender for link in saved.links] == ["a", "c"]
    with pytest.raises(InputError, match="read the original network"):
        load_topology(tmp_path / name, threshold=-70)


@pytest.mark.parametrize(
    ("a", "b", "overlap", "same"),
    [
        ("1", "5", True, False),
        ("1", "6", False, False),
        ("6", "06.0", True, True),
        ("13", "14", True, False),
        ("11", "14", False, False),
        ("36", "40", False, False),
        ("6", "2442", True, False),
        ("2.412 GHz", "3", True, False),
        ("1+36", "36", True, True),
        ("1", "auto", True, True),
    ],
)
def test_channels_decide_which_conflicts_stay(read, a, b, overlap, same):
    text = f"id,x,y,channel\na,0,0,{a}\nb,0,1,{b}\n"
    modes = ("one", "wifi", "distinct")
    counts = [read(text, range_m=2, channels=mode).conflict_count for mode in modes]
    assert counts == [1, overlap, same]


def test_a_link_of_radios_is_on_the_channels_on_which_it_delivered(read, conflicts):
    text = "src,dst,channel,pdr\na,b,11,1\na,b,26,0\nb,c,26,1\nb,d,11,1\nb,d,26,1\n"
    assert conflicts(read(text, channels="distinct", **RADIOS)) == "a--b-b--d b--c-b--d"


@pytest.mark.parametrize("case", [str, str.lower, str.upper])
def test_a_survey_places_an_access_point_where_it_was_strongest_and_skips_bluetooth(read, case):
    text = "MAC,RSSI,CurrentLongitude,CurrentLatitude,Type\n"
    text += "1,-80,8,50,WIFI\n2,-40,9,50,BLE\n1,-50,5,50,WIFI\n1,-70,7,50,WIFI\n"
    [link] = read(case(text), range_m=5).links
    assert (link.id, link.position) == ("1", (5, 50))
