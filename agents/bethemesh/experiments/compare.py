"""Several algorithms and seeds on one network, scored alike."""

import os
from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bethemesh.algorithms.registry import BASELINES, find_algorithm
from bethemesh.analysis.arrays import Floats, Indices
from bethemesh.analysis.delivery import FRAMES, affordable_frames, play
from bethemesh.analysis.exact import ExactModel, TooWideError
from bethemesh.analysis.optimum import link_weights, mean_rate, regularised_optimum, true_optimum
from bethemesh.analysis.service import Evaluation, sample_rates, utility
from bethemesh.analysis.settling import LARGE_MISS
from bethemesh.engines.medium import targets_of
from bethemesh.errors import InputError, listing, quote, suggestion
from bethemesh.experiments.compare_plot import Bar, Curve, plot_comparison
from bethemesh.experiments.history import History, delivered_rates, history_of
from bethemesh.experiments.output import as_json, new_folder, write_json, write_records
from bethemesh.experiments.seeds import seed_range
from bethemesh.pages.notebook.frames import frame
from bethemesh.pages.notebook.views import table_html
from bethemesh.planning.plan import BASELINE_ROUNDS, Plan, make_plan
from bethemesh.protocol.settings import RunSettings
from bethemesh.runfolder.result import Goal
from bethemesh.topology.model import Topology

if TYPE_CHECKING:
    from pandas import DataFrame

WARM_JW = "jw-warm"
"""Stands for `jw --warm-start` in a list of algorithms."""
DEFAULTS: dict[Goal, tuple[str, ...]] = {
    "utility": ("bum", "bum-newton", "bum-clique", "jw", "ejw", "ssca"),
    "rates": ("bas", "bas-clique", "bas-neighborhood", "jw", WARM_JW),
}

# The runs are in memory and in lock step, where faults, clocks and feedback would have no effect.
_OPTIONS = ("alpha", "beta", "rate", "load", "margin", "rounds", "max_intensity", "seed")
_YARDSTICK_TIME_LIMIT_S = 5.0
_POINTS = 80
_ENTRIES_PER_CURVE = 20_000_000


@dataclass(frozen=True)
class Trial:
    """One algorithm under one seed. A field that the goal gives no meaning is None."""

    algorithm: str
    seed: int
    rounds: int
    settled_round: int | None
    utility: float | None
    """Of the long-run rates of the last intensities."""
    mean_rate: float
    """The α-fair mean of those rates."""
    lowest_rate: float
    worst_error: float | None
    """The largest |rate − target| / target."""
    delivered_mean_rate: float
    """The α-fair mean of the rates that links got on the paper's medium, from its first moment."""
    starved_links: int
    """How many links got no airtime there at all. With α ≥ 1, one makes that mean 0."""
    radio_mean_rate: float | None
    """The α-fair mean of `delivered`, as a run's result has it. None on a huge network."""
    radio_worst_error: float | None
    radio_starved_links: int | None
    """How many links that result's verdict would call starved."""


@dataclass
class Comparison:
    """What compare.json holds. In a notebook it shows as its plot."""

    topology: str
    goal: Goal
    folder: Path
    settings: dict[str, Any]
    evaluation: str
    channel_time: int
    trials: list[Trial] = field(default_factory=list)
    yardsticks: dict[str, dict[str, float]] = field(default_factory=dict)
    """The utility and mean rate of the "optimum" and the "regularised optimum", where known."""
    warnings: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        return {"format": 1, **as_json(asdict(self)), "folder": str(self.folder)}

    def by_algorithm(self) -> dict[str, list[Trial]]:
        groups: dict[str, list[Trial]] = {}
        for trial in self.trials:
            groups.setdefault(trial.algorithm, []).append(trial)
        return groups

    def to_pandas(self) -> "DataFrame":
        """Return a table with a row for each algorithm and seed."""
        return frame([asdict(trial) for trial in self.trials])

    def _repr_html_(self) -> str:
        title = f"{', '.join(self.by_algorithm())} on {self.topology}"
        view = table_html(title, (), (), self.warnings)
        with suppress(OSError):
            image = b64encode((self.folder / "compare.png").read_bytes()).decode()
            view += f'<img width="800" alt="The comparison" src="data:image/png;base64,{image}">'
        return view


def compare(
    topology: Topology,
    algorithms: Sequence[str] = (),
    *,
    seeds: int = 3,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[int], None] = lambda percent: None,
    **options: Any,
) -> Comparison:
    """Run each algorithm under `seeds` seeds, and write the table and the plot to a new folder.

    With none named, the algorithms are all that fit: those for target rates if the links have
    them, and else those for utility.
    """
    for name in options:
        if name not in _OPTIONS:
            raise InputError(f"compare has no option {quote(name)}. {suggestion(name, _OPTIONS)}")
    asked = RunSettings.checked(options)
    options, chosen = {key: getattr(asked, key) for key in options}, seed_range(asked.seed, seeds)
    plans, warnings = _plans(topology, list(dict.fromkeys(algorithms)), options)
    first = next(iter(plans.values()))
    judge = _Judge(first, asked.rounds or BASELINE_ROUNDS)
    comparison = Comparison(
        topology.name,
        first.goal,
        new_folder(out, "compare"),
        settings={**options, "seeds": len(chosen)},
        evaluation="exact" if judge.model else "simulated",
        channel_time=judge.channel_time,
        warnings=warnings,
    )
    curves: list[Curve] = []
    for name, plan in plans.items():
        for trial, curve in judge.trials(name, plan, chosen):
            comparison.trials.append(trial)
            curves.append(curve)
            progress(100 * len(curves) // (len(plans) * len(chosen)))
    comparison.warnings += judge.doubts()
    if first.goal == "utility":
        comparison.yardsticks = _yardsticks(first)
    _write(comparison, curves, first.settings.alpha)
    return comparison


def _plans(
    topology: Topology, names: list[str], options: dict[str, Any]
) -> tuple[dict[str, Plan], list[str]]:
    """Check every request before any runs. A default that cannot run here is left out."""
    asks_rates = options.get("rate") is not None or options.get("load") is not None
    goals = {name: _goal(name) for name in names if name != "jw"}
    for_utility = [name for name, goal in goals.items() if goal == "utility"]
    if for_utility and (asks_rates or len(for_utility) < len(goals)):
        raise InputError(
            f"Target rates mean nothing to {listing(for_utility)}, so these cannot share a table. "
            f"Compare either {', '.join(DEFAULTS['utility'])}, or with --rate or --load "
            f"{', '.join(DEFAULTS['rates'])}."
        )
    if for_utility:  # Rates in the file would turn jw to its stability form.
        topology = replace(topology, links=tuple(replace(k, rate=None) for k in topology.links))
    has_targets = asks_rates or all(link.rate for link in topology.links)

    plans: dict[str, Plan] = {}
    warnings: list[str] = []
    for name in names or DEFAULTS["rates" if has_targets else "utility"]:
        which = {"algorithm": "jw", "warm_start": True} if name == WARM_JW else {"algorithm": name}
        try:
            plan = plans[name] = make_plan(topology, **{**options, **which, "engine": "sim"})
        except InputError as error:
            if names or not plans:
                raise
            warnings.append(f"Left out: {error}")
            continue
        warnings += plan.warnings
        # The targets now stand in the topology, so the capacity is worked out only once.
        topology, options = plan.topology, {**options, "load": None}
    return plans, list(dict.fromkeys(warnings))


def _goal(name: str) -> Goal:
    if name == WARM_JW:
        return "rates"
    return "utility" if name in BASELINES else find_algorithm(name).goal


class _Judge:
    """Scores runs on one network by the rates that their intensities really give."""

    def __init__(self, plan: Plan, channel_time: int) -> None:
        self.channel_time = channel_time
        self._topology, self._alpha = plan.topology, plan.settings.alpha
        self._weights = link_weights(plan.topology)
        self._targets = targets_of(plan)
        self._unmixed: dict[str, None] = {}
        self.model: ExactModel | None = None
        with suppress(TooWideError):
            self.model = ExactModel(plan.topology)

    def trials(self, name: str, plan: Plan, seeds: range) -> Iterator[tuple[Trial, Curve]]:
        for seed in seeds:
            # Without faults, a seed changes nothing for an algorithm that measures nothing.
            if seed == seeds[0] or plan.settings.algorithm in BASELINES:
                seeded = replace(plan, settings=plan.settings.model_copy(update={"seed": seed}))
                history = history_of(seeded)
                final = self._evaluate(history.r[-1], seed)
                curve = self._curve(name, plan, history, final.rates)
                if final.warnings:
                    self._unmixed[name] = None
            delivered = delivered_rates(plan, history, duration=self.channel_time, seed=seed)
            frames = affordable_frames(final.rates)
            radio = (
                play(self._topology, history.r[-1], seed=seed, frames=frames) if frames else None
            )
            is_utility = self._targets is None
            misses = np.abs(final.rates - history.y[-1]) > LARGE_MISS * history.y[-1]
            has_stalled = plan.settings.algorithm in BASELINES and misses.any()
            trial = Trial(
                algorithm=name,
                seed=seed,
                rounds=plan.settings.rounds or 0,
                settled_round=history.settled_round if is_utility and not has_stalled else None,
                utility=utility(final.rates, self._weights, self._alpha) if is_utility else None,
                mean_rate=mean_rate(final.rates, self._weights, self._alpha),
                lowest_rate=float(final.rates.min()),
                worst_error=None if is_utility else self._score(final.rates),
                delivered_mean_rate=mean_rate(delivered, self._weights, self._alpha),
                starved_links=int((delivered == 0).sum()),
                radio_mean_rate=mean_rate(radio.shares, self._weights, self._alpha)
                if radio
                else None,
                radio_worst_error=None if is_utility or not radio else self._score(radio.shares),
                radio_starved_links=int(radio.starved(history.y[-1]).sum()) if radio else None,
            )
            yield trial, curve

    def doubts(self) -> Iterator[str]:
        if not self.model:
            yield (
                "The conflict graph is too wide for exact service rates, so they were sampled, "
                "and for the last round only."
            )
        if self._unmixed:
            yield (
                f"The medium mixes too slowly under {listing(self._unmixed)} for its sampled rates "
                "to be trusted."
            )

    def _evaluate(self, r: Floats, seed: int) -> Evaluation:
        if self.model:
            return Evaluation(self.model.service_rates(r), "exact")
        return sample_rates(self._topology, r, seed=seed)

    def _score(self, rates: Floats) -> float:
        if self._targets is None:
            return mean_rate(rates, self._weights, self._alpha)
        return float(np.abs(rates / self._targets - 1).max())

    def _curve(self, name: str, plan: Plan, history: History, final: Floats) -> Curve:
        last = plan.settings.rounds or 1
        if not self.model:
            return Curve(name, np.array([last]), np.array([self._score(final)]))
        points = min(max(_ENTRIES_PER_CURVE // self.model.tables.entries, 8), _POINTS)
        rounds: Indices = np.unique(np.geomspace(1, last, points).round().astype(np.intp))
        rows, places = np.unique(history.at(rounds - last + plan.last_round), return_inverse=True)
        scores = [self._score(self.model.service_rates(r)) for r in history.r[rows]]
        return Curve(name, rounds, np.array(scores)[places])


def _yardsticks(plan: Plan) -> dict[str, dict[str, float]]:
    topology, alpha, limit = plan.topology, plan.settings.alpha, _YARDSTICK_TIME_LIMIT_S
    weights = link_weights(topology)
    found = {}
    if best := true_optimum(topology, alpha=alpha, time_limit_s=limit):
        found["optimum" if best.settled else "best rates found"] = {
            "utility": best.utility,
            "upper_bound": best.upper_bound,
            "mean_rate": mean_rate(best.rates, weights, alpha),
        }
    if aim := regularised_optimum(
        topology, alpha=alpha, beta=plan.settings.beta, time_limit_s=limit
    ):
        found["regularised optimum"] = {
            "utility": aim.utility,
            "mean_rate": mean_rate(aim.rates, weights, alpha),
        }
    return found


def _write(comparison: Comparison, curves: list[Curve], alpha: float) -> None:
    folder = comparison.folder
    write_json(folder / "compare.json", comparison.as_json())
    write_records(folder / "compare.csv", [asdict(trial) for trial in comparison.trials])
    score = "mean_rate" if comparison.goal == "utility" else "worst_error"
    points = [
        {"algorithm": trial.algorithm, "seed": trial.seed, "round": round, score: value}
        for trial, curve in zip(comparison.trials, curves, strict=True)
        for round, value in zip(curve.rounds.tolist(), curve.scores.tolist(), strict=True)
    ]
    write_records(folder / "curves.csv", points)
    levels = {name: values["mean_rate"] for name, values in comparison.yardsticks.items()}
    fairness = alpha if comparison.goal == "utility" else None
    plot_comparison(
        folder / "compare", comparison.topology, curves, _bars(comparison), levels, fairness
    )


def _bars(comparison: Comparison) -> dict[str, list[Bar]]:
    """Return each way of scoring, with a bar for each algorithm: its median over the seeds."""
    if comparison.goal == "utility":
        measures = {
            "in the long run": ("mean_rate", None),
            f"delivered in {FRAMES:,} frames": ("radio_mean_rate", "radio_starved_links"),
            "on the paper's medium, from the start": ("delivered_mean_rate", "starved_links"),
        }
    else:
        measures = {
            "in the long run": ("worst_error", None),
            f"delivered in {FRAMES:,} frames": ("radio_worst_error", "radio_starved_links"),
        }

    def middle(trials: list[Trial], name: str | None) -> float:
        return float(np.median(np.array([getattr(t, name) if name else 0 for t in trials], float)))

    groups = comparison.by_algorithm().items()
    return {
        label: [
            Bar(name, middle(trials, score), middle(trials, starved)) for name, trials in groups
        ]
        for label, (score, starved) in measures.items()
    }
