import csv
import re
import shutil
from math import exp
from pathlib import Path

import pytest

from bethemesh import InputError, RunError, load_topology, run, service_rates
from bethemesh.runfolder.files import write_stored
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.wifi import Trial, read_wifi
from bethemesh.topology.model import Link, Topology
from bethemesh.tuning.tune import tune
from hostapds import Hostapd
from support import ROOT

LINE = load_topology("line:3")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def finished(out, topology="line:3", **options):
    run(topology, engine="sim", out=out, **options)
    return RunFolder(out)


def test_goodput_is_predicted_from_the_rounded_settings(out):
    result = tune(LINE, out=out)
    assert result.algorithm == "bum-clique"
    assert RunFolder(out).settings.max_intensity == 4
    holds = [result.hardware.hold_us(link.frames) for link in result.links]
    ends, middle, _ = (2 * hold / (9 * k.cw) for hold, k in zip(holds, result.links, strict=True))
    airtime = middle / ((1 + ends) ** 2 + middle)
    link = result.links[1]
    assert link.airtime == pytest.approx(airtime)
    assert link.airtime != pytest.approx(service_rates(LINE, [k.r for k in result.links])[1])
    assert link.predicted_mbps == pytest.approx(airtime * 12_000 * link.frames / holds[1])
    assert not result.warnings
    assert read_wifi(out) == result


@pytest.mark.parametrize(("name", "load"), [("line:3", 0.7), ("complete:5", 0.7), ("line:2", 0.3)])
def test_targets_are_met_as_goodput(out, name, load):
    result = tune(load_topology(name), load=load, out=out)
    assert result.algorithm == "bas-clique"
    for link in result.links:
        assert link.airtime > link.predicted == pytest.approx(link.target, rel=0.05)


def test_targets_with_no_room_for_overhead_get_a_warning(out):
    result = tune(load_topology("star:5"), load=0.99, out=out)
    assert "1 link will fall more than 8% short" in result.warnings[0]
    assert "the highest that the longest transmission allows" in result.warnings[1]


def test_an_intensity_out_of_reach_names_the_link_and_what_it_gets(out, tmp_path):
    topology = Topology((Link("faint", ("loud",), 0.005), Link("loud", ("faint",), 0.4)))
    result = tune(topology, out=out)
    [warning] = result.warnings
    assert warning.startswith('Link "faint" needs intensity')
    assert f"{result.links[0].predicted_mbps:.3g} Mb/s" in warning
    wider = tune(topology, max_cw=32767, out=tmp_path / "wider")
    assert wider.links[0].predicted == pytest.approx(0.005, rel=0.15)


def test_the_cap_is_lowered_to_what_the_radio_can_express(out):
    result = tune(load_topology("star:5"), max_txop=1, out=out)
    assert max(link.r for link in result.links) < 3
    assert not any("highest" in warning for warning in result.warnings)


def test_a_radio_with_several_links_gets_their_sum(out):
    links = Link("a", ("b",), weight=3, sender="hub"), Link("b", ("a",), sender="hub")
    result = tune(Topology(links), out=out)
    [radio] = result.radios
    a, b = (exp(link.r) for link in result.links)
    assert exp(radio.r) == pytest.approx(a + b)
    assert radio.shares == pytest.approx({"a": a / (a + b), "b": b / (a + b)})
    assert "holds at all of them" in result.notes[0]
    assert [path.name for path in (out / "hostapd").iterdir()] == ["hub.conf"]


def test_a_finished_run_keeps_its_intensities_and_is_not_changed_by_a_copy(out, tmp_path):
    folder = finished(out, "star:5", algorithm="bum-newton", beta=3)
    before = sorted(out.iterdir())
    result = tune(folder, out=tmp_path / "copy")
    assert sorted(out.iterdir()) == before
    assert [link.r for link in result.links] == [link.r for link in folder.result().links]
    assert RunFolder(tmp_path / "copy").result() == folder.result()
    assert any("--max-intensity 4" in warning for warning in result.warnings)


def test_a_run_that_aimed_at_airtime_says_so(out):
    result = tune(finished(out, algorithm="bas", rate=0.2))
    assert [link.target for link in result.links] == [0.2] * 3
    assert "aimed at airtime" in result.warnings[0]


def test_our_own_folder_remembers_its_goodput_targets(out):
    first = tune(LINE, rate=0.2, out=out)
    assert tune(RunFolder(out)) == first


def test_a_link_that_left_gets_no_settings(out, tmp_path):
    faults = tmp_path / "leave.toml"
    faults.write_text('[[event]]\nat_round = 5\naction = "leave"\nlink = "2"\n')
    result = tune(finished(out, algorithm="bum-newton", faults=faults))
    assert [(link.id, link.neighbors) for link in result.links] == [("0", ["1"]), ("1", ["0"])]
    assert any('link "2" off the air' in warning for warning in result.warnings)


def test_a_folder_stored_by_the_first_release_gets_settings(out):
    assert tune(RunFolder(ROOT / "tests/runfolder/format-1"), out=out).links


def test_a_served_network_that_went_on_does_not_get_its_earlier_settings_back(out):
    shutil.copytree(ROOT / "tests/runfolder/served-1", out)
    folder = RunFolder(out)
    first, run = tune(folder), folder.result()
    links = [k.model_copy(update={"y": k.y / 2, "r": k.r - 1}) if k.y else k for k in run.links]
    folder.write_result(run.model_copy(update={"links": links}))
    removed = first.radios[0].model_copy(update={"file": "removed"})
    write_stored(out / "wifi.json", first.model_copy(update={"radios": [*first.radios, removed]}))
    for name in ("removed", "mine"):
        (out / "hostapd" / f"{name}.conf").touch()
    assert tune(folder).links[0].target == pytest.approx(first.links[0].target / 2)
    kept = {path.stem for path in (out / "hostapd").iterdir()}
    assert kept == {"mine", *(radio.file for radio in first.radios)}

    scores = dict.fromkeys(("tuned", "stock", "equal"), first.predicted)
    trial = Trial(seconds=1, seed=0, equal_r=0, **scores)
    write_stored(out / "wifi.json", first.model_copy(update={"ns3": trial}))
    with pytest.raises(InputError, match="holds an ns-3 trial for other intensities"):
        tune(folder)


def test_a_finished_run_refuses_what_would_change_it(out):
    folder = finished(out, algorithm="bas", rate=0.2)
    with pytest.raises(InputError, match="--load cannot change a finished run"):
        tune(folder, load=0.5)
    (out / "result.json").unlink()
    with pytest.raises(InputError, match="has not finished"):
        tune(folder)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"seconds": 3}, "Add --ns3"),
        ({"ns3": True, "seconds": float("nan")}, "--seconds"),
        ({"ns3": True, "bit_rate": 433}, "no rate of 433"),
        ({"rate": 0.6}, "add up to 1.2"),
        ({"algorithm": "jw"}, "No agent runs jw"),
        ({"max_cv": 15}, "no setting"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(out, options, words):
    with pytest.raises(InputError, match=words):
        tune(LINE, out=out, **options)
    assert not out.exists()


def test_only_the_trial_needs_a_compiler(out, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(RunError, match="apt-get install"):
        tune(LINE, ns3=True, out=out)
    assert tune(LINE, rate=0.1, out=out).links


def assert_hostapd_takes_every_fragment(result):
    for radio in result.radios:
        text = Path(result.folder, "hostapd", f"{radio.file}.conf").read_text("utf-8")
        with_stations = text.replace("\n#wmm_", "\nwmm_")
        for lines in {text, with_stations}:
            with Hostapd(lines) as real:
                assert "state=ENABLED" in real.ask("STATUS")
        assert f"\ntx_queue_data2_cwmin={radio.cw}\n" in text
        uci = Path(result.folder, "openwrt", f"{radio.file}.uci").read_text("utf-8")
        options = re.findall(r"list hostapd_options '(.*)'", uci)
        assert options == re.findall(r"^\w+=.*", with_stations, re.MULTILINE)


def test_ids_stay_text_in_paths_fragments_and_the_table(out):
    ids = ["../../up", "a' $(id) #", "=1+1", "Roof", "roof", "屋根", "x" * 200]
    result = tune(Topology(tuple(Link(name, rate=0.5) for name in ids)), out=out)
    assert len({path.name.lower() for path in (out / "hostapd").iterdir()}) == len(ids)
    assert_hostapd_takes_every_fragment(result)
    with (out / "wifi.csv").open(encoding="utf-8", newline="") as file:
        assert [row["id"] for row in csv.DictReader(file)][2] == "'=1+1"


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"etsi": True},
        {"load": 0.05, "max_cw": 32767},
        {"bit_rate": 866.7, "packet_size": 64},
        {"bit_rate": 6, "max_txop": 4, "max_cw": 15, "etsi": True},
    ],
    ids=str,
)
def test_hostapd_takes_every_fragment(out, options):
    village = load_topology(ROOT / "topologies/village.json")
    assert_hostapd_takes_every_fragment(tune(village, out=out, **options))
