"""The paper's evaluation, computed afresh: its three figures, its utilities and its warm start."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bethemesh.algorithms.registry import BASELINES
from bethemesh.analysis.baselines import TUNINGS, Tuning
from bethemesh.analysis.capacity import symmetric_capacity
from bethemesh.analysis.exact import ExactModel
from bethemesh.analysis.optimum import link_weights, regularised_optimum, true_optimum
from bethemesh.analysis.service import utility
from bethemesh.errors import RunError
from bethemesh.experiments import reproduce_plots as plots
from bethemesh.experiments.compare_plot import Curve
from bethemesh.experiments.history import History, delivered_rates, history_of
from bethemesh.experiments.output import Record, as_json, new_folder, write_json, write_records
from bethemesh.experiments.seeds import seed_range
from bethemesh.planning.plan import make_plan
from bethemesh.runfolder.spreadsheet import write_csv
from bethemesh.topology.load import load_topology
from bethemesh.topology.model import Topology

ROUNDS = 10_000
DRAWN = ("complete:5", "ring:8", "star:5", "grid:5x5")
FAMILIES = {
    "Complete": ("complete:4", "complete:8", "complete:12"),
    "Ring": ("ring:4", "ring:5", "ring:8", "ring:12"),
    "Grid": ("grid:3x3", "grid:4x4", "grid:5x5"),
    "Random": ("random:10:0.3", "random:20:0.2", "random:30:0.15"),
}
LOADS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
PRINTED = {
    "star:5": {"bum": -3.3, "baselines": -3.3},
    "complete:5": {"bum": -8.1, "baselines": -8.05},
    "grid:5x5": {"bum": -19.9, "baselines": -20.6},
}
"""The utilities in the paper's text. They are only ever shown beside ours."""

WARM_LOADS = (0.5, 0.8)
WARM_ROUNDS = 100_000
WARM_ERROR = 0.15
_TRACE_EVERY = 10


@dataclass(frozen=True)
class Reproduction:
    folder: Path
    seeds: list[int]
    bethe_errors: list[Record]
    utilities: list[Record]
    warm_starts: list[Record]

    def as_json(self) -> dict[str, Any]:
        return {"format": 1, **as_json(vars(self)), "folder": str(self.folder)}


def reproduce(
    out: str | os.PathLike[str] | None = None,
    *,
    seed: int = 0,
    seeds: int = 9,
    progress: Callable[[int], None] = lambda percent: None,
) -> Reproduction:
    """Write every figure as PNG and PDF, with its numbers as CSV, to a new folder."""
    chosen = list(seed_range(seed, seeds))
    folder = new_folder(out, "reproduce")
    plots.plot_topologies(folder / "topologies", [load_topology(name) for name in DRAWN])
    errors = list(bethe_errors(seed))
    write_records(folder / "bethe_error.csv", errors)
    plots.plot_bethe_errors(folder / "bethe_error", errors)
    progress(10)

    utilities: list[Record] = []
    warm_starts: list[Record] = []
    traces: dict[tuple[str, str], History] = {}
    warm_curves: dict[tuple[str, float], list[Curve]] = {}
    for done, name in enumerate(PRINTED, 1):
        topology = load_topology(name)
        for record, history in utility_runs(topology, chosen):
            utilities.append(record)
            if history:
                traces[name, record["method"]] = history
        for load in WARM_LOADS:
            curves = warm_curves[name, load] = list(warm_start_curves(topology, load, chosen))
            warm_starts += _savings(name, load, curves)
        progress(10 + 25 * done)

    write_records(folder / "utilities.csv", utilities)
    header = "topology", "algorithm", "link", "round", "r"
    write_csv(folder / "intensities.csv", header, _trace_rows(traces))
    plots.plot_intensities(folder / "intensities", traces)
    write_records(folder / "warm_start.csv", warm_starts)
    plots.plot_warm_starts(folder / "warm_start", warm_curves)
    reproduction = Reproduction(folder, chosen, errors, utilities, warm_starts)
    write_json(folder / "reproduce.json", reproduction.as_json())
    return reproduction


def bethe_errors(seed: int = 0) -> Iterator[Record]:
    """Yield BAS's worst error, as a share of the common target, for each graph and load."""
    for family, names in FAMILIES.items():
        for name in names:
            topology = load_topology(name, seed=seed)
            model, capacity = ExactModel(topology), symmetric_capacity(topology)
            for load in LOADS:
                rate = load * capacity
                r = history_of(make_plan(topology, algorithm="bas", rate=rate)).r[-1]
                error = float(np.abs(model.service_rates(r) / rate - 1).max())
                yield {
                    "family": family,
                    "topology": name,
                    "load": load,
                    "rate": rate,
                    "error": error,
                }


def utility_runs(topology: Topology, seeds: list[int]) -> Iterator[tuple[Record, History | None]]:
    """Yield each row of the table of utilities, with the trace that the paper would plot."""
    model, printed = ExactModel(topology), PRINTED[topology.name]
    for name in ("bum", *BASELINES):
        scores, history = _score(topology, model, name, seeds)
        yield _row(topology, name, printed.get(name, printed["baselines"]), **scores), history
    for name in BASELINES:
        scores, _ = _score(topology, model, name, seeds, TUNINGS[name].literal())
        yield _row(topology, f"{name}, step 1/t", printed["baselines"], **scores), None
    aim = regularised_optimum(topology, time_limit_s=60)
    best = true_optimum(topology, time_limit_s=60)
    if aim is None or best is None:
        raise RunError(f"The optima of {topology.name} were not found within a minute.")
    yield _row(topology, "regularised optimum", printed["baselines"], utility=aim.utility), None
    yield _row(topology, "optimum", None, utility=best.utility), None


def _row(topology: Topology, method: str, printed: float | None, **scores: float | None) -> Record:
    blank = dict.fromkeys(("utility", "least", "most", "delivered", "settled_round"))
    return {"topology": topology.name, "method": method, "printed": printed, **blank, **scores}


def _score(
    topology: Topology, model: ExactModel, name: str, seeds: list[int], tuning: Tuning | None = None
) -> tuple[dict[str, float | None], History]:
    """Return an algorithm's median scores over the seeds, and its history under the first."""
    histories: list[History] = []
    final, delivered = [], []
    for seed in seeds:
        plan = make_plan(topology, algorithm=name, engine="sim", rounds=ROUNDS, seed=seed)
        if name in BASELINES or not histories:
            histories.append(history_of(plan, tuning))
        shares = delivered_rates(plan, histories[-1], duration=ROUNDS, seed=seed)
        final.append(utility(model.service_rates(histories[-1].r[-1]), link_weights(topology), 1))
        delivered.append(utility(shares, link_weights(topology), 1))
    settled = [each.settled_round for each in histories if each.settled_round is not None]
    scores = {
        "utility": float(np.median(final)),
        "least": min(final),
        "most": max(final),
        "delivered": float(np.median(delivered)),
        "settled_round": max(settled) if len(settled) == len(histories) else None,
    }
    return scores, histories[0]


def warm_start_curves(topology: Topology, load: float, seeds: list[int]) -> Iterator[Curve]:
    """Yield the worst error of JW's stability form over rounds, from a cold start and from BAS."""
    model, rate = ExactModel(topology), load * symmetric_capacity(topology)
    options = {"algorithm": "jw", "engine": "sim", "rate": rate, "rounds": WARM_ROUNDS}
    for start, warm in ("cold", False), ("from BAS", True):
        for seed in seeds:
            history = history_of(make_plan(topology, None, **options, warm_start=warm, seed=seed))
            errors = [np.abs(model.service_rates(r) / rate - 1).max() for r in history.r]
            yield Curve(start, history.rounds, np.array(errors))


def _savings(name: str, load: float, curves: list[Curve]) -> Iterator[Record]:
    """Yield, for each start, the round from which the median error stays within `WARM_ERROR`.

    Staying there for less than the last tenth of the run does not count.
    """
    rounds = curves[0].rounds
    for start in dict.fromkeys(curve.algorithm for curve in curves):
        errors = np.median([curve.scores for curve in curves if curve.algorithm == start], axis=0)
        needed = rounds[np.flatnonzero(errors > WARM_ERROR).max(initial=-1) + 1 :].min(
            initial=WARM_ROUNDS
        )
        yield {
            "topology": name,
            "load": load,
            "start": start,
            "first_error": float(errors[0]),
            "last_error": float(errors[-1]),
            "rounds_needed": int(needed) if needed <= 0.9 * WARM_ROUNDS else None,
        }


def _trace_rows(traces: dict[tuple[str, str], History]) -> Iterator[tuple[object, ...]]:
    rounds = np.arange(0, ROUNDS + 1, _TRACE_EVERY)
    for (topology, algorithm), history in traces.items():
        for link, column in enumerate(history.r[history.at(rounds)].T):
            for round, r in zip(rounds.tolist(), column.tolist(), strict=True):
                yield topology, algorithm, link, round, r
