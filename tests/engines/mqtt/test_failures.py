"""What a user sees, and what is left behind, when a run goes wrong."""

import json
import resource
import signal
import socket
import subprocess

import psutil
import pytest

import bethemesh
from bethemesh.runfolder.folder import RunFolder
from brokers import Mosquitto, certificate
from runs import carry_out, event, verdicts
from support import command, free_port, require_program, wait_until

PASSWORD = "correct horse: battery"


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def under_way(tmp_path, start):
    """A slow run whose first rows are stored: its launcher, and every process below that."""
    out = tmp_path / "out"
    launcher = start("run", "ring:4", "--period", 0.05, "--json", "--out", out)
    wait_until(
        lambda: (out / "settings.json").exists() and len(list(RunFolder(out).rows())) > 12,
        "rows are stored",
    )
    family = psutil.Process(launcher.pid).children(recursive=True)
    assert len(family) == 1 + 2 + 4
    return launcher, family, out


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_ctrl_c_keeps_the_trace_so_far(under_way, number):
    launcher, family, out = under_way
    launcher.send_signal(number)
    stdout, stderr = launcher.communicate()
    result = json.loads(stdout)
    assert (launcher.returncode, result["status"]) == (3, "incomplete")
    assert result["rounds"] >= 1
    assert result["timing"]["rounds_s"] > 0
    assert "Traceback" not in stderr
    assert "invalid" not in verdicts(out)
    assert not any(map(is_running, family))


@pytest.mark.slow
def test_sigkill_of_the_launcher_leaves_nothing_behind_not_even_a_stopped_agent(under_way):
    launcher, family, out = under_way
    family[-1].suspend()
    launcher.kill()
    wait_until(lambda: not any(map(is_running, family)), "every process has ended")
    assert bethemesh.read_result(out).status == "incomplete"


@pytest.mark.slow
def test_the_death_of_the_keeper_ends_the_run_and_its_processes(under_way):
    launcher, family, _ = under_way
    family[0].kill()
    stderr = launcher.communicate()[1]
    assert launcher.returncode == 3
    assert "keeps the agents has died" in stderr
    wait_until(lambda: not any(map(is_running, family)), "every process has ended")


@pytest.mark.slow
def test_an_agent_that_someone_kills_is_named(under_way):
    launcher, family, _ = under_way
    victim = max(family, key=lambda process: (process.create_time(), process.pid))
    victim.kill()
    result = json.loads(launcher.communicate()[0])
    [link] = [link["id"] for link in result["links"] if link["pid"] == victim.pid]
    assert launcher.returncode == 3
    assert result["problem"] == f'The process of link "{link}" was killed by signal 9.'


@pytest.mark.parametrize(
    ("fault", "problem"),
    [
        (event(5, "kill", "0"), 'heard nothing from "0"'),
        (event(5, "kill-broker"), "Cannot reach the broker at mqtt://127.0.0.1"),
    ],
)
@pytest.mark.slow
def test_what_stays_away_past_the_timeout_is_named(tmp_path, fault, problem):
    result = carry_out(tmp_path, "line:2", {"event": [fault]}, engine="mqtt", timeout=1.5)
    assert result.status == "incomplete"
    assert problem in result.problem


@pytest.mark.slow
def test_a_broker_that_is_down_is_named_and_the_folder_stays_free(tmp_path):
    url = f"mqtt://127.0.0.1:{free_port()}"
    done = command("run", "star:3", "--broker", url, "--out", tmp_path)
    assert done.returncode == 3
    assert f"Cannot reach the broker at {url}: connection refused." in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_server_that_never_answers_is_given_up_on(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"mqtt://127.0.0.1:{mute.getsockname()[1]}"
        with pytest.raises(bethemesh.RunError, match="does not answer"):
            bethemesh.run("star:3", broker=url, timeout=1, out=tmp_path)


def test_a_broker_that_we_did_not_start_is_never_killed(tmp_path, mosquitto):
    with pytest.raises(bethemesh.InputError, match="not ours to kill"):
        carry_out(
            tmp_path / "out",
            "line:2",
            {"event": [event(1, "kill-broker")]},
            engine="mqtt",
            broker=mosquitto.address,
        )


def test_too_many_processes_are_refused_with_a_number_that_fits(tmp_path):
    def tighten():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))

    done = command("run", "grid:20x20", "--out", tmp_path / "out", preexec_fn=tighten)
    assert done.returncode == 2
    assert "--links-per-process 5" in done.stderr
    assert not (tmp_path / "out").exists()


def test_an_algorithm_that_breaks_is_named_with_none_of_our_own_frames(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from bethemesh import Algorithm, Start, Update\n"
        "class Rule(Algorithm):\n"
        "    def start(self, neighbors): return Start(0.1)\n"
        "    def update(self, view): return Update(0.0, 0.1 / (3 - view.step))\n"
    )
    done = command("run", "line:2", "-a", "mine:Rule", cwd=tmp_path)
    assert done.returncode == 3
    assert "stopped at round 2: the algorithm mine:Rule failed" in done.stderr
    assert "ZeroDivisionError" in done.stderr
    assert "rounds.py" not in done.stderr


@pytest.fixture
def guarded(tmp_path):
    """A broker that wants TLS and a password, and the certificate to trust."""
    (pem, key), users = certificate(tmp_path, "broker"), tmp_path / "users"
    subprocess.run(
        [require_program("mosquitto_passwd"), "-c", "-b", users, "me", PASSWORD], check=True
    )
    settings = f"certfile {pem}", f"keyfile {key}", f"password_file {users}"
    with Mosquitto(tmp_path, *settings, tls=True) as broker:
        yield broker.url, pem


@pytest.mark.slow
def test_a_run_logs_in_over_tls_and_stores_no_password(tmp_path, guarded, monkeypatch):
    url, pem = guarded
    monkeypatch.setenv("BETHEMESH_PASSWORD", PASSWORD)
    login = "--broker", url, "--username", "me", "--ca-file", pem
    done = command("run", "star:3", "-a", "bas", "--rate", 0.2, *login, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    stored = [path.read_text() for path in (tmp_path / "out").iterdir()]
    assert not any(PASSWORD in text for text in [*stored, done.stdout, done.stderr])


def test_a_wrong_password_and_an_untrusted_certificate_are_told_apart(tmp_path, guarded):
    url, pem = guarded
    (tmp_path / "password").write_text("wrong\n")
    login = {"broker": url, "username": "me", "password_file": tmp_path / "password"}
    with pytest.raises(bethemesh.RunError, match=r'refused us.*password of "me"'):
        bethemesh.run("star:3", **login, ca_file=pem, out=tmp_path / "out")
    with pytest.raises(bethemesh.RunError, match=r"certificate .* is not trusted"):
        bethemesh.run("star:3", **login, out=tmp_path / "out")
