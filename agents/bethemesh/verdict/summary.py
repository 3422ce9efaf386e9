"""Works out the truth about a run from its folder."""

from collections.abc import Sequence
from dataclasses import replace
from math import isfinite

import numpy as np

from bethemesh.algorithms.registry import BASELINES
from bethemesh.analysis.optimum import link_weights, paper_gap_bound
from bethemesh.analysis.service import Evaluation, evaluate, utility
from bethemesh.analysis.settling import LARGE_MISS
from bethemesh.faults.hidden import idle_links, true_topology
from bethemesh.protocol.messages import Event, Row
from bethemesh.protocol.settings import CHANGES
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.history import History
from bethemesh.runfolder.result import (
    LinkResult,
    Messages,
    RunResult,
    Timing,
)
from bethemesh.verdict import served
from bethemesh.verdict.advice import advise
from bethemesh.verdict.measured import measured
from bethemesh.verdict.questions import TOLERANCE, judged
from bethemesh.verdict.recovery import Control, recoveries
from bethemesh.verdict.settling import Settling, is_one_shot, measure_settling
from bethemesh.verdict.yardstick import Search, search, yardstick


def result_of(folder: RunFolder) -> RunResult:
    """Return the stored result, or else what the trace so far amounts to."""
    problem = None if folder.settings.serve else "The run has not ended, or was killed."
    return folder.result() or summarize(folder, problem, Timing())


def summarize(
    folder: RunFolder,
    problem: str | None,
    timing: Timing,
    *,
    optimum: Search | None = search,
    control: Control | None = None,
) -> RunResult:
    """Judge the run by the rates that its last intensities really give.

    `problem` says why the run is incomplete, if it is.
    """
    settings, goal = folder.settings, folder.manifest.goal
    events, statuses, history = folder.events(), folder.statuses(), History.read(folder)
    if settings.serve:
        # Its topology is kept up to date with every change.
        changes, settling = [], served.standing(folder, statuses, history)
        final = {link: row for link, row in settling.last_rows.items() if row.y is not None}
        problem = problem or (None if settling.last_rows else "No link has completed a round.")
    else:
        changes = [event for event in events if event.kind in CHANGES]
        settling = measure_settling(folder, events)
        final = _rows_on_air(folder, settling, events, complete=problem is None)
    weights = {e.link: e.detail for e in changes if e.kind == "set-weight"}
    real = true_topology(folder.topology, folder.scenario, folder.last_round)
    reweighted = (replace(k, weight=weights.get(k.id, k.weight)) for k in real.links)
    on_air = replace(real, links=tuple(reweighted)).only(final)
    y = np.array([final[link].y for link in on_air.ids], dtype=float)
    r = np.array([final[link].r for link in on_air.ids], dtype=float)
    last = max((row.round for row in settling.last_rows.values()), default=0)
    span = (settling.starts[0], last) if settings.serve else (0, folder.last_round)
    judged_rounds = range(sum(span) // 2 + 1, span[1] + 1)
    is_measured = settings.measures and not problem
    seen = measured(folder, on_air.ids, events, judged_rounds) if is_measured else None
    if seen:
        truth = Evaluation(seen.delivery.shares, "measured")
    else:
        truth = evaluate(on_air, r, seed=settings.seed) if final else Evaluation(r, "exact")

    half_widths = [None] * len(r) if truth.half_widths is None else truth.half_widths.tolist()
    links = []
    for link in folder.topology.links:
        place, status = on_air.index.get(link.id), statuses.get(link.id)
        links.append(
            LinkResult(
                id=link.id,
                neighbors=list(link.neighbors),
                y=None if place is None else y[place],
                r=None if place is None else r[place],
                service_rate=0.0 if place is None else truth.rates[place],
                half_width=None if place is None else half_widths[place],
                weight=weights.get(link.id, link.weight),
                pid=status.pid if status else None,
                mean_y=None if seen is None or place is None else seen.intended[place],
            )
        )

    reached = min((row.round for row in final.values()), default=-1)
    counters = [status.counters for status in statuses.values()]
    errors = [abs(error) for link in links if (error := link.relative_error) is not None]
    has_stalled = settings.algorithm in BASELINES and max(errors, default=0) > LARGE_MISS
    settled = None if problem or has_stalled else settling.settled_round
    if seen and settings.feedback:
        first = judged_rounds.start
        # Feedback keeps r moving for ever, so only the plan that it follows can settle.
        is_steady = seen.drift <= TOLERANCE["utility"] or any(e.round > first for e in changes)
        settled = first - is_one_shot(folder) if is_steady else None
    achieved = (
        _finite(utility(truth.rates, link_weights(on_air), settings.alpha)) if final else None
    )
    is_scored = goal == "utility" and achieved is not None and problem is None
    best = optimum(on_air, settings.alpha) if is_scored and optimum else None
    planned = last if settings.until_settled else settings.rounds or 0
    rounds = max(0, reached + (goal == "rates")) if problem else planned
    if settings.serve:
        rounds, costs = last + is_one_shot(folder), served.changes_of(history)
    else:
        costs = [] if settings.feedback else recoveries(folder, settling, events, control)
    result = RunResult(
        algorithm=settings.algorithm,
        status="incomplete" if problem else "not-converged" if settled is None else "converged",
        rounds=rounds,
        settled_round=None if settled is None else settled + is_one_shot(folder),
        utility=achieved,
        evaluation=truth.method,
        links=links,
        messages=Messages(
            **{name: sum(getattr(c, name) for c in counters) for name in Messages.model_fields}
        ),
        timing=timing.model_copy(update={"virtual": settings.engine == "sim"}),
        run=folder.manifest.run,
        folder=str(folder.path),
        goal=goal,
        bethe_error=float(np.abs((seen.intended if seen else y) - truth.rates).max())
        if final
        else None,
        worst_error=max(errors, default=None),
        worst_served=on_air.ids[int(truth.rates.argmin())] if final else None,
        optimum=yardstick(best, on_air, truth, settings.alpha),
        overloaded_updates=settling.overloaded,
        recoveries=costs,
        problem=problem,
        alpha=settings.alpha,
        feedback=settings.feedback,
        served=settings.serve,
    )
    bound = None
    if is_scored and settled is not None and settings.algorithm in ("bum", "bum-newton"):
        bound = paper_gap_bound(
            y, truth.rates, link_weights(on_air), alpha=settings.alpha, beta=settings.beta
        )
    result = judged(folder, result, seen and seen.delivery)
    warnings, notes = advise(folder, result, settling, events)
    return result.model_copy(
        update={
            "gap_bound": None if bound is None else _finite(bound),
            "warnings": [*folder.manifest.warnings, *warnings, *truth.warnings],
            "notes": [*notes, *(served.notes_on(history, events) if settings.serve else ())],
        }
    )


def _finite(value: float) -> float | None:
    return value if isfinite(value) else None


def _rows_on_air(
    folder: RunFolder, settling: Settling, events: Sequence[Event], complete: bool
) -> dict[str, Row]:
    """Return the last row of each link that still transmits when the run ends."""
    moves = {event.link: event for event in events if event.kind in ("leave", "join")}
    agreed = {event.link: event.detail for event in events if event.kind == "agreed"}
    idle = idle_links(folder.scenario, folder.last_round)
    return {
        link: row
        for link, row in settling.last_rows.items()
        if row.y is not None
        and link not in idle
        and not (link in moves and moves[link].kind == "leave")
        # In a complete run, a link whose trace stops short was dropped for good.
        and not (complete and row.round < agreed.get(link, folder.last_round))
    }
