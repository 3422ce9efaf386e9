"""Whole runs on the brokers that people have, through a node's death, and on a full disk."""

import json
import os
import subprocess

import psutil
import pytest

from bethemesh import InputError, load_topology
from bethemesh.engines.launch import launch
from bethemesh.faults.scenario import Scenario
from bethemesh.planning.plan import make_plan
from bethemesh.protocol.broker import Broker
from bethemesh.runfolder.folder import RunFolder
from brokers import Mosquitto, Nats, mutual_tls
from proxy import Proxy
from runs import carry_out, event, events_of, trace_values, verdicts
from support import BETHEMESH, command, require_program, wait_until

slow = pytest.mark.slow


@pytest.fixture
def assert_undisturbed(tmp_path):
    """Run over MQTT, and compare every y and r with the simulator's."""

    def check(topology="grid:2x3", rounds=60, events=(), **wiring):
        scenario = Scenario.checked({"event": events})
        plan = make_plan(load_topology(topology), scenario, rounds=rounds)
        result = launch(plan, tmp_path / "out", with_optimum=False, **wiring)
        assert result.problem is None
        clean = carry_out(tmp_path / "clean", topology, rounds=rounds)
        assert trace_values(result) == trace_values(clean)
        assert not events_of(result, "salvaged")
        return result

    return check


def test_aiomqtt_gives_the_same_trace_through_the_broker_s_restart(assert_undisturbed):
    assert_undisturbed(events=[event(20, "kill-broker", for_s=0.1)], client="aiomqtt")


@slow
def test_websockets_give_the_same_trace(tmp_path, assert_undisturbed):
    with Nats(tmp_path) as broker:
        assert_undisturbed(broker=Broker.from_url(broker.websocket_url))


@slow
def test_mutual_tls_gives_the_same_trace(tmp_path, assert_undisturbed):
    with mutual_tls(tmp_path) as (broker, login):
        assert_undisturbed(broker=Broker.from_url(broker.url, **login))


@slow
def test_three_nodes_give_the_same_trace_though_one_with_agents_is_killed_for_good(tmp_path, start):
    out, scenario = tmp_path / "out", tmp_path / "kill.toml"
    scenario.write_text('[[event]]\nat_round = 150\naction = "kill-broker"\nnode = 0\n')
    options = "--rounds", 200, "--period", 0.02, "--brokers", 3, "--faults", scenario
    launcher = start("run", "grid:3x3", *options, "--json", "--out", out)
    wait_until(lambda: (out / "settings.json").exists() and any(RunFolder(out).rows()), "rows come")
    family = psutil.Process(launcher.pid).children(recursive=True)
    [node] = [each for each in family if each.cmdline()[-1].endswith("broker-0.conf")]
    ports = {each.laddr.port for each in node.net_connections() if each.status == "LISTEN"}
    guests = {
        p.pid for p in family for c in p.net_connections() if c.raddr and c.raddr.port in ports
    }

    result = json.loads(launcher.communicate()[0])
    assert (launcher.returncode, result["problem"]) == (0, None)
    assert 0 < len(guests & {link["pid"] for link in result["links"]}) < 9
    stored = RunFolder(out).result()
    assert [each.detail for each in events_of(stored, "kill-broker")] == ["node 0"]
    assert not events_of(stored, "healed") + events_of(stored, "salvaged")
    assert trace_values(stored) == trace_values(carry_out(tmp_path / "sim", "grid:3x3", rounds=200))


@pytest.mark.parametrize(
    ("wiring", "words"),
    [
        ({"brokers": 2}, "1, 3 or 5"),
        ({"brokers": 1}, "kills node 2"),
        ({"brokers": 3, "broker": Broker(host="127.0.0.1")}, "give --broker for each node"),
        ({"client": "aiomqt"}, 'Did you mean "aiomqtt"'),
    ],
)
def test_wiring_that_cannot_work_is_refused_before_anything_starts(tmp_path, wiring, words):
    scenario = Scenario.checked({"event": [event(1, "kill-broker", node=2)]})
    with pytest.raises(InputError, match=words):
        launch(make_plan(load_topology("line:2"), scenario), tmp_path / "out", **wiring)
    assert not (tmp_path / "out").exists()


@slow
@pytest.mark.parametrize("limit", ["max_packet_size 32768", "message_size_limit 32768"])
def test_batches_shrink_to_what_the_broker_takes(tmp_path, assert_undisturbed, limit):
    with Mosquitto(tmp_path, "allow_anonymous true", limit) as broker:
        assert_undisturbed("line:3", 3000, broker=broker.address)


@slow
def test_a_run_outlasts_a_reset_every_second(mosquitto, assert_undisturbed):
    with Proxy(mosquitto, lifetime_s=1) as proxy:
        assert_undisturbed("line:3", 3000, broker=Broker.from_url(proxy.url))
        assert len(proxy.connections) > 4


@slow
def test_a_half_open_connection_is_not_taken_for_the_neighbours_silence(tmp_path, mosquitto, start):
    out = tmp_path / "out"
    with Proxy(mosquitto) as proxy:
        options = "--mode", "async", "--rounds", 250, "--broker", proxy.url
        launcher = start("run", "line:3", *options, "--out", out)
        wait_until(lambda: (out / "settings.json").exists() and any(RunFolder(out).rows()), "rows")
        proxy.go_silent()
        assert launcher.wait() == 0
        assert len(proxy.connections) >= 8
    assert not events_of(RunFolder(out).result(), "dropped")


@slow
def test_an_outside_broker_is_given_as_long_as_the_timeout(tmp_path, mosquitto):
    with Proxy(mosquitto, greeting_delay_s=3.5) as proxy:
        options = {"algorithm": "bas", "rate": 0.2, "timeout": 20}
        result = carry_out(
            tmp_path / "out", "line:2", engine="mqtt", broker=Broker.from_url(proxy.url), **options
        )
    assert result.status == "converged"


@slow
def test_a_piped_password_serves_every_process(tmp_path):
    users = tmp_path / "users"
    subprocess.run([require_program("mosquitto_passwd"), "-c", "-b", users, "me", "pw"], check=True)
    with Mosquitto(tmp_path, f"password_file {users}") as broker:
        login = "--broker", broker.url, "--username", "me", "--password-file", "/dev/stdin"
        options = "-a", "bas", "--rate", 0.2, "--out", tmp_path / "out"
        done = command("run", "line:3", *login, *options, input="pw\n")
    assert done.returncode == 0, done.stderr


@slow
def test_a_run_says_why_stock_mosquitto_is_slow(tmp_path):
    with Mosquitto(tmp_path, no_delay=False) as broker:
        result = carry_out(
            tmp_path / "out", "ring:4", engine="mqtt", broker=broker.address, rounds=100
        )
    assert any("set_tcp_nodelay true" in warning for warning in result.warnings)


def on_small_disk(disk, size, *arguments, **options):
    """Run a command with a small disk of its own, and copy what it leaves there to `disk.kept`."""
    disk.mkdir()
    private = [require_program("unshare"), "--map-root-user", "--mount", "sh", "-c"]
    mount = f'mount -t tmpfs -o size={size} none "$0"'
    if subprocess.run([*private, mount, disk], capture_output=True, check=False).returncode:
        pytest.skip("this user cannot mount a file system")
    script = f'{mount}; "$@"; code=$?; cp -r "$0" "$0.kept"; exit $code'
    whole = [*private, script, disk, *BETHEMESH, *map(str, arguments)]
    return subprocess.run(whole, capture_output=True, text=True, check=False, **options)


@slow
@pytest.mark.parametrize("engine", ["mqtt", "sim"])
def test_a_full_disk_is_named_and_the_rows_so_far_have_a_result(tmp_path, engine):
    pace = ["--period", 0.002] if engine == "mqtt" else []
    options = "--rounds", 20_000, *pace, "--engine", engine, "--out", tmp_path / "disk" / "out"
    done = on_small_disk(tmp_path / "disk", "700k", "run", "line:2", *options)
    assert done.returncode == 3
    assert "Traceback" not in done.stderr
    kept = tmp_path / "disk.kept" / "out"
    result = RunFolder(kept).result()
    assert "No space left on device" in result.problem
    assert result.rounds > 0
    assert "invalid" not in verdicts(kept)


@slow
def test_a_nearly_full_tmpdir_is_named_at_once(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path / "disk")}
    arguments = "run", "line:2", "--out", tmp_path / "out"
    done = on_small_disk(tmp_path / "disk", "64k", *arguments, env=environment)
    assert done.returncode == 3
    assert "set TMPDIR to another folder" in done.stderr
    assert not list((tmp_path / "out").iterdir())
