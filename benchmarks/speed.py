"""Rounds a second and whole commands on grid:5x5, beside bare sockets and DISROPT."""

import shutil
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

from bare_exchange import rounds_per_second
from commands import Measured, Samples, bethemesh_run, first_release, repeated, run_json

from bethemesh import load_topology
from brokers import Mosquitto

GRID, ROUNDS = "grid:5x5", 1000


def has_disropt() -> bool:
    if found := bool(shutil.which("mpirun") and find_spec("disropt") and find_spec("mpi4py")):
        return found
    print("Not measured: DISROPT, which needs Open MPI and the bench extra.", file=sys.stderr)
    return False


def disropt(rounds: int) -> Measured:
    # Without yielding, 25 ranks that poll would starve each other on a few cores.
    settings = "btl tcp,self", "btl_tcp_if_include lo", "oob_tcp_if_include lo", "pml ob1"
    options = [w for each in (*settings, "mpi_yield_when_idle 1") for w in ("--mca", *each.split())]
    program = sys.executable, Path(__file__).with_name("disropt_bum.py"), rounds
    return run_json(
        ["mpirun", "--allow-run-as-root", "--oversubscribe", *options, "-n", 25, *program]
    )


def rounds() -> Samples:
    with_rival = has_disropt()

    def once() -> dict[str, float]:
        bare = rounds_per_second(load_topology(GRID), broker.port, ROUNDS)
        options = GRID, "--rounds", ROUNDS, "--broker", broker.url
        ours, old = (
            ROUNDS / bethemesh_run(*options, env=env).output["timing"]["rounds_s"]
            for env in (None, release)
        )
        figures = {"bethemesh": ours, "bare sockets": bare, "ratio to bare sockets": ours / bare}
        figures |= {"the first release": old, "ratio to the first release": ours / old}
        if with_rival:
            rival = ROUNDS / disropt(ROUNDS).output["rounds_s"]
            figures |= {"DISROPT": rival, "ratio to DISROPT": ours / rival}
        return figures

    with (
        tempfile.TemporaryDirectory() as home,
        Mosquitto(Path(home)) as broker,
        first_release() as release,
    ):
        return repeated(once, 5)


def whole_command() -> Samples:
    """bethemesh finds its own end, and DISROPT is told the fewest rounds that come within 1e-3."""
    limits = {
        name: bethemesh_run(GRID, "-a", name, "--rounds", 1000, "--engine", "sim").output
        for name in ("bum", "bum-newton")
    }
    optimum = [link["y"] for link in limits["bum-newton"]["links"]]
    with_rival = has_disropt()

    def seconds(run: Measured) -> float:
        ys = run.output.get("y") or [link["y"] for link in run.output["links"]]
        assert max(abs(y - best) for y, best in zip(ys, optimum, strict=True)) < 1e-3
        return run.seconds

    def once() -> dict[str, float]:
        runs = {name: bethemesh_run(GRID, "-a", name, "--until-settled") for name in limits}
        ours = {name: seconds(run) for name, run in runs.items()}
        figures = {f"{k}, {runs[k].output['rounds']} rounds, s": each for k, each in ours.items()}
        if with_rival:
            figures["DISROPT, s"] = rival = seconds(disropt(limits["bum"]["settled_round"] + 1))
            figures |= {f"{name}, times faster": rival / each for name, each in ours.items()}
        return figures

    return repeated(once, 5)


def help_time() -> Samples:
    def once() -> dict[str, float]:
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "bethemesh", "--help"], check=True, capture_output=True
        )
        return {"s": time.perf_counter() - began}

    return repeated(once, 11)
