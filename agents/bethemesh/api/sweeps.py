"""`bethemesh.sweep`"""

import shlex
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, Unpack

from bethemesh.api.options import Options, StrPath, bundle_at, take_wiring, topology_of
from bethemesh.deploy.remote.bundle import Bundle
from bethemesh.engines.mqtt.wiring import Wiring
from bethemesh.errors import InputError, RunError
from bethemesh.experiments.sweep import Runner, Sweep, open_sweep_folder, plan_sweep, run_sweep
from bethemesh.experiments.sweep_axes import label_axes
from bethemesh.experiments.sweep_dask import run_on_cluster
from bethemesh.experiments.sweep_pool import run_here
from bethemesh.experiments.sweep_result import SweepResult
from bethemesh.planning.plan import make_plan
from bethemesh.topology.load import load_topology
from bethemesh.topology.model import Topology


def sweep(
    topology: Topology | StrPath | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    seeds: int = 5,
    jobs: int | None = None,
    scheduler: str | None = None,
    reader: Callable[..., Topology] = load_topology,
    progress: Callable[[int, int], None] = lambda done, total: None,
    warn: Callable[[str], None] = warnings.warn,
    **options: Unpack[Options],
) -> SweepResult:
    """Run a grid of settings and seeds into one table with confidence intervals.

    `vary` gives each axis its values, as in `{"loss": [0, 0.2], "algorithm": ["bum", Mine]}`, and
    `options` are those of `run`. The same `out` again resumes. `scheduler` is the address of a
    Dask scheduler. `reader(source, seed=seed)` loads each topology that is not loaded yet.
    """
    settings: dict[str, Any] = dict(options)
    out, testbed = settings.pop("out", None), bundle_at(settings.pop("testbed", None))
    wiring = take_wiring(settings)
    place = testbed.run if testbed else None
    if wiring != Wiring():
        place = f"{place or (wiring.broker and wiring.broker.url)} {wiring.brokers} {wiring.client}"
    settings.setdefault("engine", "mqtt" if place else "sim")
    read = partial(topology_of, reader=reader)
    axes, planner = label_axes(vary or {}), testbed.plan if testbed else make_plan
    grid = plan_sweep(read, axes, seeds, place, planner, settings | {"topology": topology})
    runner = _runner(grid, jobs, scheduler, wiring, testbed, warn)
    for warning in grid.warnings:
        warn(warning)

    folder, results = open_sweep_folder(None if out is None else Path(out)), []
    progress(0, len(grid.trials))
    try:
        with closing(run_sweep(grid, folder, runner)) as finished:
            for each in finished:
                results.append(each)
                progress(len(results), len(grid.trials))
    except (KeyboardInterrupt, RunError) as error:
        kept = (
            f"{len(results):,} of {len(grid.trials):,} runs are finished and kept. To resume, "
            f"repeat the command with --out {shlex.quote(str(folder))}."
        )
        if isinstance(error, KeyboardInterrupt):
            raise KeyboardInterrupt(kept) from None
        raise RunError(f"{error} {kept}") from None
    result = SweepResult(grid, results, folder)
    result.write()
    for warning in result.warnings[len(grid.warnings) :]:
        warn(warning)
    return result


def _runner(
    grid: Sweep,
    jobs: int | None,
    scheduler: str | None,
    wiring: Wiring,
    testbed: Bundle | None,
    warn: Callable[[str], None],
) -> Runner:
    """Return what carries out a sweep's runs, having checked that it can."""
    choices = {"--jobs": jobs, "--scheduler": scheduler, "--testbed": testbed}
    if len(given := [flag for flag, value in choices.items() if value is not None]) > 1:
        raise InputError(f"{given[0]} and {given[1]} both say where the runs go. Give only one.")
    if jobs is not None and not (isinstance(jobs, Integral) and jobs >= 1):
        raise InputError(f"--jobs is how many runs go at a time, so it cannot be {jobs!r}.")
    if testbed:
        from bethemesh.deploy.remote.visit import Visit

        visit = Visit(testbed, [trial.plan for trial in grid.trials], wiring, warn)
        return lambda trials: visit.run_each({path: each.plan for path, each in trials.items()})
    for trial in grid.trials:
        wiring.check(trial.plan)
    if scheduler is None:
        return partial(run_here, jobs=jobs, wiring=wiring)
    return partial(run_on_cluster, address=scheduler, wiring=wiring)
