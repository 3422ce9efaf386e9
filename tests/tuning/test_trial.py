import json
import signal
from statistics import geometric_mean

import psutil
import pytest

from bethemesh import InputError, load_topology, service_rates
from bethemesh.engines.watcher import Watcher
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.wifi import read_wifi
from bethemesh.topology.model import Link, Topology
from bethemesh.tuning.settings import access_of
from bethemesh.tuning.trial import play
from bethemesh.tuning.tune import tune
from simulators import require_ns3
from support import command, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


@pytest.fixture(autouse=True)
def built():
    return require_ns3()


def played(topology, result):
    """Return the goodputs of our settings alone, which costs a third of a whole trial."""
    settings = [access_of(link) for link in result.links]
    return play(topology, [settings], result.hardware, 20, 0, Watcher())[0]


def assert_near_the_ideal(topology, intensities, goodputs):
    assert geometric_mean(goodputs) >= 0.9 * geometric_mean(service_rates(topology, intensities))
    assert min(goodputs) >= 0.02


def test_the_command_rescues_the_middle_of_a_line(tmp_path):
    done = command("wifi", "line:3", "--ns3", "--seconds", 20, "--json", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    links, trial = result["links"], result["ns3"]
    assert {"id", "neighbors", "r", "cw", "aifsn", "frames", "txop_us"} <= links[0].keys()
    tuned = [link["goodput"]["tuned"] for link in links]
    assert_near_the_ideal(load_topology("line:3"), [link["r"] for link in links], tuned)
    middle = links[1]["goodput"]
    assert middle["stock"] < 0.02 < middle["equal"] < 0.27 <= middle["tuned"]
    assert trial["tuned"]["total"] == pytest.approx(sum(tuned))
    assert trial["tuned"]["total"] < trial["stock"]["total"]
    assert (tmp_path / "wifi.png").read_bytes().startswith(b"\x89PNG")
    assert "below stock" in (tmp_path / "report.html").read_text()


def test_the_star_gets_nearly_the_ideal_rates(tmp_path):
    star = load_topology("star:5")
    result = tune(star, out=tmp_path)
    assert_near_the_ideal(star, [link.r for link in result.links], played(star, result))


@pytest.mark.parametrize("name", ["line:3", "star:5", "complete:5"])
def test_targets_are_met_within_eight_percent(tmp_path, name):
    topology = load_topology(name)
    result = tune(topology, load=0.7, out=tmp_path)
    targets = [link.target for link in result.links]
    assert played(topology, result) == pytest.approx(targets, rel=0.08)


def test_a_trial_is_not_lost_to_a_later_command(tmp_path):
    links = tuple(Link(name, rate=0.1) for name in ["<script>alert(1)</script>", "$x_{$"])
    first = tune(Topology(links), ns3=True, seconds=0.1, out=tmp_path)
    assert "<script>alert" not in (tmp_path / "report.html").read_text()
    assert tune(RunFolder(tmp_path)).ns3 == first.ns3
    with pytest.raises(InputError, match="holds an ns-3 trial for another radio"):
        tune(RunFolder(tmp_path), etsi=True)
    assert read_wifi(tmp_path) == first


def test_ctrl_c_ends_the_simulators_and_keeps_the_settings(tmp_path, start, built):
    process = start("wifi", "line:3", "--ns3", "--seconds", 3600, "--out", tmp_path)

    def simulators():
        assert process.poll() is None, process.stderr.read()
        children = psutil.Process(process.pid).children()
        found = [child for child in children if child.name() in built.name]
        return len(found) == 3 and found

    running = wait_until(simulators, "ns-3 runs", timeout=200)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert not any(child.is_running() for child in running)
    assert read_wifi(tmp_path).ns3 is None
