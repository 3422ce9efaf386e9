"""Files as people save them, files past the limits, and files that are damaged."""

import gzip
import io
import math
import zipfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bethemesh.errors import InputError
from bethemesh.topology.limits import id_problem
from bethemesh.topology.load import load_topology
from bethemesh.topology.save import save_topology
from support import ROOT, shared_file

SAMPLES = sorted(path.name for path in (Path(__file__).parent / "samples").iterdir())


def options_for(name):
    return {"range_m": 10} if name in ("metres.csv", "degrees.csv") else {}


@pytest.mark.parametrize("name", SAMPLES)
def test_every_form_is_recognised_by_its_content(read, samples, name):
    topology = read((samples / name).read_bytes(), vertices="links", **options_for(name))
    assert sorted(topology.conflicts()) == [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4)]


@pytest.mark.parametrize("name", SAMPLES)
def test_how_a_file_was_saved_changes_nothing(read, samples, saved_as, name):
    text = (samples / name).read_text()
    clean = read(text, **options_for(name))
    for way, save in saved_as.items():
        assert read(save(text), **options_for(name)) == clean, way


def test_a_european_spreadsheet_reads_like_a_clean_file(read, samples):
    clean = (samples / "metres.csv").read_text().replace("\nb,", "\nBüro,")
    header, body = clean.replace(",", ";").replace(".", ",").split("\n", 1)
    saved = f"Übersicht;;;;\r\n;;;;\r\n{header.upper()}\r\n{body};;;;\r\n".encode("cp1252")
    assert read(saved, range_m=10) == read(clean, range_m=10)


def test_a_guessed_code_page_is_announced_and_can_be_named(read):
    saved = "дом сад\n".encode("cp1251")
    assert "--encoding" in read(saved).notices[0]
    assert read(saved, encoding="cp1251").ids == ("дом", "сад")
    with pytest.raises(InputError, match="not a known encoding"):
        read(saved, encoding="cyrilic")


def test_xml_is_read_in_the_encoding_that_it_declares(read):
    text = (
        '<?xml version="1.0" encoding="koi8-r"?><graphml><graph><node id="дом"/></graph></graphml>'
    )
    assert read(text.encode("koi8-r")).ids == ("дом",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"nodes": ' + "[" * 100_000, "100 levels of nesting"),
        ("graph [ " + "a [ " * 1000, "100 levels of nesting"),
        ("<graphml>" + "<a>" * 1000, "100 levels of nesting"),
        ('<!DOCTYPE g [<!ENTITY a "aa">]><graphml>&a;</graphml>', "XML entities"),
        ("p edge 999999999999 0\n", "1,000,000 vertices"),
        (gzip.compress(b"a b\n", mtime=0)[:-6], "gzip data is damaged"),
        (b"PK\x03\x04 and no more", "not an .xlsx workbook"),
        (b"MATLAB 7.3".ljust(124) + b"\0\2IM", "-v7"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel"),
        (bytes(range(256)), "not text"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_a_file_that_is_unsafe_or_unreadable_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_packed_data_is_measured_unpacked(read, monkeypatch):
    monkeypatch.setattr("bethemesh.topology.limits.MAX_BYTES", 2**20)
    workbook = io.BytesIO()
    with zipfile.ZipFile(workbook, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2**21))
    for content in (gzip.compress(bytes(2**21)), workbook.getvalue()):
        with pytest.raises(InputError, match="more than 1 MiB"):
            read(content)


@pytest.mark.parametrize("name", ["absent.csv", ".", "nul\0"])
def test_a_path_that_cannot_be_read_is_named(tmp_path, name):
    with pytest.raises(InputError, match="cannot be read"):
        load_topology(tmp_path / name)


SCRAPS = [*"\"'\n\t ,;#[]{}<>=-.01\\", "", "null", "nan", "1e999", "9" * 30, "é", "\x1b", "x", "id"]
EDITS = st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(SCRAPS))


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=40)
@given(edits=st.lists(EDITS, min_size=1, max_size=3), vertices=st.sampled_from(["links", "radios"]))
def test_a_damaged_file_is_refused_or_keeps_every_guarantee(read, samples, name, edits, vertices):
    text = (samples / name).read_text()
    for share, length, scrap in edits:
        start = int(share * len(text))
        text = text[:start] + scrap + text[start + length :]
    try:
        topology = read(text, vertices=vertices, **options_for(name))
    except InputError:
        return
    assert len(topology.index) == len(topology) > 0
    for link in topology.links:
        assert id_problem(link.id) is None
        assert link.rate is None or 0 < link.rate < 1
        assert 0 < link.weight < math.inf
        assert len({link.id, *link.neighbors}) == len(link.neighbors) + 1
        assert all(link.id in topology.links[topology.index[n]].neighbors for n in link.neighbors)


TWO_HOP = {"vertices": "radios", "interference": "two-hop"}


@pytest.mark.parametrize(
    ("name", "options", "links", "conflicts"),
    [
        ("intel_mote_locs.txt", {"range_m": 8}, 54, 153),
        ("intel_mote_locs.txt", {"range_m": 6, **TWO_HOP}, 91, 611),
        ("iotlab_grenoble.csv", {"range_m": 1.5}, 250, 691),
        ("nyc_wifi_hotspots.csv", {"range_m": 100}, 1390, 1543),
        ("ninux_roma_netjson.json", {}, 191, 585),
        ("ninux_roma_netjson.json", {"interference": "two-hop"}, 191, 1529),
        ("ninux_30_1.edges", {"vertices": "radios"}, 143, 424),
        ("zoo_AsnetAm.gml", {}, 65, 77),
        ("miles250.col", {}, 128, 387),
        ("topohub_polska_nodelink.json", {}, 12, 18),
        ("fl_testbed_adjacency.csv", {}, 12, 48),
    ],
)
def test_real_files_give_their_known_counts_and_survive_saving(
    tmp_path, name, options, links, conflicts
):
    topology = load_topology(shared_file(f"data/{name}"), **options)
    assert (len(topology), topology.conflict_count) == (links, conflicts)
    for saved in (tmp_path / "saved.toml", tmp_path / "saved.graphml"):
        save_topology(topology, saved)
        assert load_topology(saved) == topology


@pytest.mark.parametrize(
    ("name", "options", "links", "conflicts"),
    [
        ("flow-in-the-middle.toml", {}, 3, 2),
        ("office.csv", {"range_m": 15}, 12, 22),
        ("village.json", {"link_table": ROOT / "topologies/village-rates.csv"}, 11, 18),
    ],
)
def test_the_examples_load(name, options, links, conflicts):
    topology = load_topology(ROOT / "topologies" / name, **options)
    assert (len(topology), topology.conflict_count) == (links, conflicts)
