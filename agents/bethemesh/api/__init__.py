"""The functions that programs call, as the commands do. `bethemesh.__all__` lists them.

Each imports what only it needs when it is called, since the plots and the solvers are slow to load.
"""

import asyncio
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any, Unpack

from bethemesh.algorithms.naming import name_of
from bethemesh.api.options import Options, Rule, StrPath, bundle_at, take_wiring, topology_of
from bethemesh.engines.launch import launch
from bethemesh.engines.watcher import Watcher
from bethemesh.faults.given import scenario_of
from bethemesh.pages.notebook.result import RunResult
from bethemesh.planning.plan import make_plan
from bethemesh.runfolder.folder import RunFolder
from bethemesh.topology.model import Topology

if TYPE_CHECKING:
    from bethemesh.checker.audit import Check
    from bethemesh.experiments.compare import Comparison
    from bethemesh.runfolder.wifi import WifiResult
    from bethemesh.tuning.tune import Stage, WifiOptions


def run(topology: Topology | StrPath, **options: Unpack[Options]) -> RunResult:
    """Run an algorithm on a topology, a file or a generator such as "grid:5x5".

    `algorithm` is a name or a class, and `faults` a scenario's file or a dict of the same.
    Raises InputError for a bad request and RunError if nothing could start. A run that starts but
    cannot finish returns a result whose status is "incomplete". Works inside a running event loop.
    """
    return _run(topology, dict(options), Watcher())


async def run_async(topology: Topology | StrPath, **options: Unpack[Options]) -> RunResult:
    """Like `run`, without blocking the event loop. Cancelling keeps the trace so far."""
    watcher = _Cancellable()

    def work() -> RunResult | None:
        with suppress(KeyboardInterrupt):
            return _run(topology, dict(options), watcher)
        return None

    working = asyncio.ensure_future(asyncio.to_thread(work))
    try:
        result = await asyncio.shield(working)
    except asyncio.CancelledError:
        watcher.cancelled.set()
        await asyncio.wait([working])
        raise
    assert result is not None
    return result


def read_result(folder: StrPath) -> RunResult:
    """Return the result in a run folder; for a run that was killed, the result so far."""
    from bethemesh.verdict.summary import result_of

    return RunResult.of(result_of(RunFolder(folder)), Path(folder))


def audit(run: StrPath, *, trust: bool = False) -> "list[Check]":
    """Check the claims of a run, given as its result or its folder, against its trace.

    A folder may come from anyone, so an algorithm of the user's own is replayed only with `trust`.
    """
    from bethemesh.checker import audit as checker

    return checker.audit(RunFolder(run), trust=trust)


def report(run: StrPath, *, out: StrPath | None = None, export: StrPath | None = None) -> Path:
    """Write a run's report as one HTML file, by default into its folder, and return its path.

    The folder `export` gets each figure as PNG, SVG and PDF, and the links as CSV.
    """
    from bethemesh.pages.report.page import write_report

    return write_report(run, out, export)


def compare(
    topology: Topology | StrPath,
    algorithms: Sequence[Rule] = (),
    *,
    seeds: int = 3,
    out: StrPath | None = None,
    progress: Callable[[int], None] = lambda percent: None,
    **options: Any,
) -> "Comparison":
    """Run several algorithms and seeds on one network, into one table and plot.

    `options` are those of `bethemesh compare`. With no algorithm named, all that fit are run.
    """
    from bethemesh.experiments import compare as experiment

    rules = [algorithms] if isinstance(algorithms, str | type) else algorithms
    network, names = topology_of(topology, options.get("seed", 0)), list(map(name_of, rules))
    return experiment.compare(network, names, seeds=seeds, out=out, progress=progress, **options)


def wifi(
    source: Topology | StrPath, *, progress: "Stage | None" = None, **options: "Unpack[WifiOptions]"
) -> "WifiResult":
    """Work out Wi-Fi settings for a topology, or for a finished run's result or folder."""
    from bethemesh.tuning.tune import is_run_folder, tune

    found: Topology | RunFolder
    if isinstance(source, str | os.PathLike) and is_run_folder(source):
        found = RunFolder(source)
    else:
        found = topology_of(source, options.get("seed", 0))
    return tune(found, progress, **options) if progress else tune(found, **options)


class _Cancellable(Watcher):
    def __init__(self) -> None:
        self.cancelled = Event()

    def progress(self, round: int) -> None:
        if self.cancelled.is_set():
            raise KeyboardInterrupt


def _run(source: Topology | StrPath, options: dict[str, Any], watcher: Watcher) -> RunResult:
    out, testbed = options.pop("out", None), bundle_at(options.pop("testbed", None))
    wiring = take_wiring(options)
    options["algorithm"] = name_of(options.get("algorithm", "bum"))
    if not isinstance(options.get("faults"), str | os.PathLike):
        options["faults"] = scenario_of(options.get("faults"))
    plan = (testbed.plan if testbed else make_plan)(
        topology_of(source, options.get("seed", 0)), **options
    )
    if testbed:
        from bethemesh.deploy.remote.visit import run_on_testbed

        return RunResult.of(run_on_testbed(plan, testbed, out, wiring, watcher, warnings.warn))
    return RunResult.of(launch(plan, out, **wiring._asdict(), watcher=watcher))
