"""Sweeps on a real Dask scheduler, whose workers cannot see the user's files."""

import os
import signal
import sys

import pytest

import bethemesh
from bethemesh import RunError
from bethemesh.experiments import sweep_dask
from support import command, free_port, wait_until

pytestmark = pytest.mark.slow

DASK = [sys.executable, "-m", "dask"]

# The first worker to reach this rule's tenth step says so, and waits there to be killed.
RULE = """
import os, time
from bethemesh.algorithms.newton import BumNewton

class Rule(BumNewton):
    def update(self, view):
        if view.step == 10 and os.environ.get("VICTIM"):
            open(os.environ["VICTIM"], "w").close()
            time.sleep(3600)
        return super().update(view)
"""


@pytest.fixture
def cluster(start, tmp_path):
    """Return a scheduler's address, its process, and a function that starts a worker."""
    (elsewhere := tmp_path / "elsewhere").mkdir()
    address, quiet = f"tcp://127.0.0.1:{free_port()}", ["--no-dashboard"]
    quiet += ["--dashboard-address=127.0.0.1:0"]
    scheduler = start("scheduler", f"--host={address}", *quiet, program=DASK, cwd=elsewhere)

    def worker(**variables):
        options = "--host=127.0.0.1", "--nthreads=1", "--no-nanny", f"--local-directory={elsewhere}"
        environment = os.environ | variables
        return start(
            "worker", address, *options, *quiet, program=DASK, cwd=elsewhere, env=environment
        )

    while "Scheduler at" not in (line := scheduler.stderr.readline()):
        assert line, "the scheduler did not start"
    return address, scheduler, worker


def test_the_table_equals_a_local_sweeps_although_a_worker_is_killed(cluster, start, tmp_path):
    address, _, worker = cluster
    (tmp_path / "rule.py").write_text(RULE)
    (tmp_path / "net.csv").write_text("source,target\na,b\nb,c\n")
    (tmp_path / "faults.toml").write_text("[network]\nduplicate = 0.1\n")
    sweep = "sweep", "net.csv", "-a", "rule:Rule", "--faults", "faults.toml", "--rounds", 40
    sweep += "--vary", "loss=0,0.3", "--seeds", 3

    victim = worker(VICTIM=str(tmp_path / "midway"))
    remote = start(*sweep, "--scheduler", address, "--out", "remote", cwd=tmp_path)
    wait_until((tmp_path / "midway").exists, "a worker is in the middle of a run", 120)
    worker()
    wait_until(lambda: any(tmp_path.glob("remote/runs/*/result.json")), "one is done", 120)
    victim.kill()
    assert remote.wait() == 0, remote.stderr.read()

    assert command(*sweep, "--jobs", 1, "--out", "local", cwd=tmp_path).returncode == 0
    for name in ("table.csv", "runs.csv"):
        assert (tmp_path / "remote" / name).read_text() == (tmp_path / "local" / name).read_text()
    for trace in tmp_path.glob("local/runs/*/trace.csv"):
        assert (tmp_path / "remote/runs" / trace.parent.name / "trace.csv").read_bytes() == (
            trace.read_bytes()
        )


@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGSTOP], ids=["dies", "freezes"])
def test_a_scheduler_that_is_lost_is_named_and_finished_runs_are_kept(
    cluster, tmp_path, monkeypatch, end
):
    address, scheduler, worker = cluster
    worker()

    def progress(done, total):
        if done == 1:
            scheduler.send_signal(end)
            monkeypatch.setattr(sweep_dask, "ANSWER_S", 1)
            monkeypatch.setattr(sweep_dask, "CONNECT_S", 1)

    with pytest.raises(RunError, match=f"Lost the Dask scheduler at {address}. 1 of 20 runs"):
        bethemesh.sweep(
            "line:2",
            {"beta": [1]},
            seeds=20,
            scheduler=address,
            progress=progress,
            out=tmp_path / "s",
        )
    assert len(list(tmp_path.glob("s/runs/*/result.json"))) == 1


def test_a_scheduler_that_is_absent_or_has_no_workers_is_named(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(sweep_dask, "WORKERS_S", 0)
    with pytest.raises(RunError, match=f"{cluster[0]} has had no worker"):
        bethemesh.sweep("line:2", {"beta": [1]}, scheduler=cluster[0], out=tmp_path / "s")
    monkeypatch.setattr(sweep_dask, "CONNECT_S", 0.5)
    absent = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(RunError, match=f"Cannot reach a Dask scheduler at {absent}"):
        bethemesh.sweep("line:2", {"beta": [1]}, scheduler=absent, out=tmp_path / "s")
