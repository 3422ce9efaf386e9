"""Many processes, many links, and many rounds."""

import sys
import tempfile

import psutil
from commands import Samples, bethemesh_run, repeated, run_json

NEWTON = "-a", "bum-newton", "--rounds"


def everyone(launcher: psutil.Process) -> list[psutil.Process]:
    return [launcher, *launcher.children(recursive=True)]


def coordinator(launcher: psutil.Process) -> list[psutil.Process]:
    family = launcher.children(recursive=True)
    return [p for p in family if any(f.path.endswith("trace.csv") for f in p.open_files())]


def processes() -> Samples:
    """Memory is that of the whole run, broker and launcher included, divided among the links."""

    def once() -> dict[str, float]:
        quick = bethemesh_run("grid:20x25", "-a", "bas", "--rate", 0.2)
        watched = bethemesh_run("grid:20x25", "--rounds", 30, watch=everyone, every_s=1)
        assert len({link["pid"] for link in quick.output["links"]}) == 500
        return {
            "ready after, s": quick.output["timing"]["startup_s"],
            "whole bas command, s": quick.seconds,
            "MB a link": watched.peak_mb / 500,
        }

    return repeated(once)


def links() -> Samples:
    """Each grid runs in two processes."""

    def once() -> dict[str, float]:
        small, large = (
            bethemesh_run(f"grid:{n}x{n}", *NEWTON, 30, "--links-per-process", n * n // 2)
            for n in (32, 100)
        )
        seconds = [run.output["timing"]["rounds_s"] for run in (small, large)]
        return {
            "32x32, s of rounds": seconds[0],
            "100x100, s of rounds": seconds[1],
            "ratio": seconds[1] / seconds[0],
            "32x32, whole command, s": small.seconds,
            "100x100, whole command, s": large.seconds,
        }

    return repeated(once)


def cluster() -> dict[str, float]:
    """One run of 99,856 links on three brokers, and then its audit and its report."""
    with tempfile.TemporaryDirectory() as out:
        program, watching = [sys.executable, "-m", "bethemesh"], {"watch": everyone, "every_s": 2}
        options = *NEWTON, 10, "--brokers", 3, "--links-per-process", 5000, "--out", out
        run = run_json([*program, "run", "grid:316x316", *options, "--json"], **watching)
        audit = run_json([*program, "audit", out, "--json"], **watching)
        assert {check["verdict"] for check in audit.output["checks"]} == {"valid"}
        code = "import bethemesh, sys; print(bethemesh.report(sys.argv[1]).stat().st_size)"
        report = run_json([sys.executable, "-c", code, out], **watching)
    timing, messages = run.output["timing"], run.output["messages"]
    figures = {
        "ready after, s": timing["startup_s"],
        "rounds, s": timing["rounds_s"],
        "states published a second": messages["sent"] / timing["rounds_s"],
        "states taken in a second": messages["received"] / timing["rounds_s"],
        "states resent": messages["resent"],
        "report, MB of HTML": report.output / 1e6,
    }
    for name, each in {"run": run, "audit": audit, "report": report}.items():
        figures |= {f"{name}, s": each.seconds, f"{name}, MB": each.peak_mb}
    return figures


def coordinator_memory() -> Samples:
    def once() -> dict[str, float]:
        short, long = (
            bethemesh_run("grid:3x3", "--rounds", rounds, watch=coordinator, every_s=0.2).peak_mb
            for rounds in (2000, 20_000)
        )
        return {"2,000 rounds, MB": short, "20,000 rounds, MB": long, "ratio": long / short}

    return repeated(once)
