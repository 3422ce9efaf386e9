"""Runs a grid of settings and seeds, in parallel, picking up where an earlier sweep stopped."""

import multiprocessing
import os
import shutil
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from itertools import product
from math import prod
from pathlib import Path
from threading import Thread
from typing import Any

from pydantic_core import to_json

from bethemesh.engines.launch import launch
from bethemesh.errors import InputError, RunError, quote, suggestion
from bethemesh.experiments.output import new_folder, write_json
from bethemesh.faults.scenario import Scenario, read_scenario
from bethemesh.planning.plan import Plan, make_plan
from bethemesh.protocol.settings import RunSettings
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult
from bethemesh.topology.model import Topology

MAX_RUNS = 10_000

NETWORK_KEYS = ("loss", "delay_ms", "reorder", "duplicate", "corrupt")
SETTING_KEYS = tuple(name for name in RunSettings.model_fields if name != "seed")

Value = str | int | float


@dataclass(frozen=True)
class Trial:
    point: tuple[Value, ...]
    """Its value on each axis of the grid."""
    plan: Plan

    @property
    def name(self) -> str:
        """Follows from all that decides the run, so a finished one is recognised and only that."""
        plan = self.plan
        identity = to_json([plan.topology.links, plan.settings, plan.scenario])
        return f"{sha256(identity).hexdigest()[:12]}-seed{plan.settings.seed}"


@dataclass(frozen=True)
class Sweep:
    axes: tuple[str, ...]
    trials: tuple[Trial, ...]


def parse_axes(texts: Sequence[str]) -> dict[str, list[Value]]:
    """Read `NAME=VALUE,VALUE,…` for each axis."""
    axes: dict[str, list[Value]] = {}
    for text in texts:
        name, _, listed = text.partition("=")
        name = name.strip().replace("-", "_")
        if name not in (valid := (*NETWORK_KEYS, *SETTING_KEYS)):
            raise InputError(
                f"--vary: there is no setting {quote(name)}. {suggestion(name, valid)}"
            )
        values = [_number_or_text(value.strip()) for value in listed.split(",") if value.strip()]
        if not values or name in axes:
            raise InputError(f"--vary {quote(text)}: give each setting once, as {name}=A,B,C.")
        axes[name] = list(dict.fromkeys(values))
    return axes


def plan_sweep(
    load: Callable[[int], Topology],
    axes: Mapping[str, Sequence[Value]],
    seeds: int,
    faults: Path | None = None,
    seed: int = 0,
    **options: Any,
) -> Sweep:
    """Check every run of the grid before any starts. `load` gives the topology for a seed."""
    if (runs := seeds * prod(map(len, axes.values()))) > MAX_RUNS:
        raise InputError(f"This sweep has {runs:,} runs, and the limit is {MAX_RUNS:,}.")
    base = (read_scenario(faults) if faults else Scenario()).as_table()
    load = cache(load)
    trials = []
    for point in product(*axes.values()):
        chosen: dict[str, Any] = dict(zip(axes, point, strict=True))
        network = {key: chosen.pop(key) for key in NETWORK_KEYS if key in chosen}
        if "delay_ms" in network:
            network["delay_ms"] = [0, network["delay_ms"]]
        table = {**base, "network": {**base.get("network", {}), **network}} if network else base
        scenario = Scenario.checked(table, "--vary")
        trials += [
            Trial(point, make_plan(load(each), scenario, **{**options, **chosen}, seed=each))
            for each in range(seed, seed + seeds)
        ]
    return Sweep(tuple(axes), tuple(trials))


def open_sweep_folder(out: Path | None) -> Path:
    """Return a new folder, or that of an earlier sweep."""
    if out is not None and (out / "sweep.json").exists():
        return out
    path = new_folder(out, "sweep")
    write_json(path / "sweep.json", {"format": 1})
    return path


def run_sweep(sweep: Sweep, folder: Path, jobs: int | None) -> Iterator[tuple[Trial, RunResult]]:
    """Yield each trial's result as it becomes known, those of an earlier sweep first."""
    waiting: dict[Path, list[Trial]] = {}
    for trial in sweep.trials:
        path = folder / "runs" / trial.name
        if (path / "result.json").exists() and (result := RunFolder(path).result()):
            yield trial, result
        else:
            waiting.setdefault(path, []).append(trial)
    if not waiting:
        return

    # Runs over MQTT fill the machine by themselves, and would slow each other's clocks.
    is_virtual = all(trial.plan.settings.engine == "sim" for trial in sweep.trials)
    workers = min(jobs or (os.cpu_count() or 1 if is_virtual else 1), len(waiting))
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _enlist) as pool:
        try:
            futures = {
                pool.submit(_run, each[0].plan, path): each for path, each in waiting.items()
            }
            for future in as_completed(futures):
                yield from ((trial, future.result()) for trial in futures[future])
        except BrokenProcessPool:
            raise RunError("A worker died, perhaps for lack of memory. Try fewer --jobs.") from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _enlist() -> None:
    """Leave Ctrl-C to the parent, so that no half-done run counts as done, and die with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    Thread(target=follow, daemon=True).start()


def _run(plan: Plan, path: Path) -> RunResult:
    shutil.rmtree(path, ignore_errors=True)
    return launch(plan, path, with_optimum=False)


def _number_or_text(text: str) -> Value:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text
