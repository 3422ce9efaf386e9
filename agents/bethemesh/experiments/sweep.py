"""Plans a grid of settings and seeds, and runs it, picking up where an earlier sweep stopped."""

import shutil
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from bethemesh.algorithms.code import Code, code_of
from bethemesh.algorithms.naming import name_of
from bethemesh.errors import InputError
from bethemesh.experiments.output import new_folder, write_json
from bethemesh.experiments.seeds import seed_range
from bethemesh.experiments.sweep_axes import (
    NETWORK_KEYS,
    NO_FAULTS,
    Axes,
    Value,
    changes_scenario,
    varied,
)
from bethemesh.faults.given import scenario_of
from bethemesh.planning.plan import Plan
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult
from bethemesh.topology.model import Topology

MAX_RUNS = 10_000


@dataclass(frozen=True)
class Trial:
    point: tuple[Value, ...]
    """Its value on each axis of the grid."""
    plan: Plan
    code: Code | None
    """That of a user's own algorithm."""
    place: str | None
    """The broker or testbed that it runs on, since its times are theirs."""

    @cached_property
    def name(self) -> str:
        """Follows from all that decides the run, so a finished one is recognised and only that."""
        plan = self.plan
        more = filter(None, [self.code and self.code.digest, self.place])
        identity = to_json([plan.topology.links, plan.settings, plan.scenario, *more])
        return f"{sha256(identity).hexdigest()[:12]}-seed{plan.settings.seed}"


@dataclass(frozen=True)
class Sweep:
    axes: tuple[str, ...]
    trials: tuple[Trial, ...]

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(w for trial in self.trials for w in trial.plan.warnings))


Finished = Generator[tuple[Path, RunResult], None, None]
Runner = Callable[[Mapping[Path, Trial]], Finished]
"""Runs each trial into its folder, which does not exist yet, and yields them as they finish."""


def plan_sweep(
    read: Callable[[Any, int], Topology],
    axes: Axes,
    seeds: int,
    place: str | None,
    planner: Callable[..., Plan],
    options: dict[str, Any],
) -> Sweep:
    """Check every run of the grid before any starts. `read` takes a topology's source and a seed.

    `options` hold what does not vary: the topology, the faults and the settings.
    """
    every_seed = seed_range(options.get("seed", 0), seeds)
    if (runs := seeds * prod(map(len, axes.values()))) > MAX_RUNS:
        raise InputError(f"This sweep has {runs:,} runs, and the limit is {MAX_RUNS:,}.")
    if options.get("topology") is None and "topology" not in axes:
        raise InputError("Give a topology, or several with --vary topology=A,B.")

    def steps(axis: str, default: Any = None) -> Mapping[Any, Any]:
        return axes.get(axis) or {None: options.get(axis, default)}

    names = {label: name_of(each) for label, each in steps("algorithm", "bum").items()}
    scenarios = {
        label: scenario_of(None if label == each == NO_FAULTS else each)
        for label, each in steps("faults").items()
    }
    for axis in axes:
        is_of_events = changes_scenario(axis) and axis not in NETWORK_KEYS
        if is_of_events and not any(scenario.events for scenario in scenarios.values()):
            raise InputError(f"--vary {axis} changes an event. Give --faults a scenario with one.")
    sources, code = steps("topology"), cache(code_of)
    topology = cache(lambda label, each: read(sources[label], each))

    trials = []
    for point in product(*axes.values()):
        labels = dict(zip(axes, point, strict=True))
        chosen = options | {axis: axes[axis][label] for axis, label in labels.items()}
        changes = {axis: chosen.pop(axis) for axis in axes if changes_scenario(axis)}
        chosen["faults"] = varied(scenarios[labels.get("faults")], changes)
        chosen["algorithm"] = names[labels.get("algorithm")]
        chosen.pop("topology", None)
        for each in every_seed:
            network = topology(labels.get("topology"), each)
            try:
                plan = planner(network, **chosen | {"seed": each})
            except InputError as error:
                where = ", ".join(f"{axis} = {label}" for axis, label in labels.items())
                raise InputError(f"With {where}: {error}") from error.__cause__
            trials.append(Trial(point, plan, code(plan.settings.algorithm), place))
    return Sweep(tuple(axes), tuple(trials))


def open_sweep_folder(out: Path | None) -> Path:
    """Return a new folder, or that of an earlier sweep."""
    if out is not None and (out / "sweep.json").exists():
        return out
    path = new_folder(out, "sweep")
    write_json(path / "sweep.json", {"format": 1})
    return path


def run_sweep(
    sweep: Sweep, folder: Path, runner: Runner
) -> Generator[tuple[Trial, RunResult], None, None]:
    """Yield each trial's result as it becomes known, those of an earlier sweep first."""
    waiting: dict[Path, list[Trial]] = {}
    for trial in sweep.trials:
        path = folder / "runs" / trial.name
        if (path / "result.json").exists() and (result := RunFolder(path).result()):
            yield trial, result
        else:
            shutil.rmtree(path, ignore_errors=True)
            waiting.setdefault(path, []).append(trial)
    if waiting:
        with closing(runner({path: same[0] for path, same in waiting.items()})) as finished:
            for path, result in finished:
                yield from ((trial, result) for trial in waiting[path])
