"""The time and size of the report of a large run: 1,000 links by 1,000 rounds."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

from bethemesh.agent.rounds import make_rule
from bethemesh.algorithms.lockstep import lock_step
from bethemesh.planning.plan import make_plan
from bethemesh.protocol.messages import Event, Row
from bethemesh.runfolder.result import Timing
from bethemesh.runfolder.store import TraceStore
from bethemesh.topology.load import load_topology
from bethemesh.verdict.summary import summarize

TOPOLOGY = "geometric:1000:0.04"
ROUNDS = 1000


def write_run(path: Path) -> None:
    """Write the trace of a lock-step run by one loop, which is quicker than passing messages."""
    plan = make_plan(load_topology(TOPOLOGY), rounds=ROUNDS, engine="sim")
    folder = plan.new_folder(path)
    rules = {k.id: make_rule(plan.settings, k.id, k.rate, k.weight) for k in plan.links}
    neighbors = {link.id: sorted(link.neighbors) for link in plan.links}
    with TraceStore(folder) as store:
        for link, heard in neighbors.items():
            event = Event(link=link, number=0, round=0, time_s=0.0, kind="heard", detail=heard)
            store.add(link, [], [event])
        for round, exchange in enumerate(islice(lock_step(rules, neighbors), ROUNDS + 1)):
            for link, (y, update) in exchange.items():
                store.add(link, [Row(round, round / 1000, y, update.r, "", False)])
    folder.write_result(summarize(folder, None, Timing()))


def measure() -> dict[str, float]:
    """Time the whole command in a new process, with its imports and its audit."""
    with tempfile.TemporaryDirectory() as folder:
        write_run(Path(folder))
        before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        command = [sys.executable, "-m", "bethemesh", "report", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        wall_s, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
        return {
            "wall_s": wall_s,
            "cpu_s": after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime,
            "size_mb": Path(folder, "report.html").stat().st_size / 1e6,
        }


if __name__ == "__main__":
    print(json.dumps({name: round(value, 3) for name, value in measure().items()}, indent=2))
