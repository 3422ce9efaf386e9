"""The course of a finished run, thinned to what a figure can show."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from bethemesh.analysis.arrays import Floats
from bethemesh.pages.airtime import Airtime
from bethemesh.pages.envelope import Envelope
from bethemesh.pages.live.follower import ServedFollower
from bethemesh.pages.score import Score, sampled_rounds
from bethemesh.pages.timeline import Entry, Timeline
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult
from bethemesh.runfolder.trace import Trace, load_trace

BUCKETS = 512
SCORE_BUDGET_S = 1.0


@dataclass(frozen=True)
class Course:
    y: Envelope
    r: Envelope
    change: Envelope
    """The largest |Δy| of any link, from each round to the next."""
    score: tuple[Floats, Floats, Floats]
    """Rounds, the score of their service rates, and that of their y."""
    entries: list[Entry]
    has_more_entries: bool
    airtime: Airtime | None
    """None unless the links measured theirs."""

    @property
    def rounds(self) -> int:
        return self.y.rounds


def course_of(folder: RunFolder, result: RunResult, trace: Trace | None = None) -> Course:
    if folder.settings.serve:
        return _served_course(folder)
    trace, events = trace or load_trace(folder), folder.events()
    if folder.settings.until_settled and not result.problem:
        trace = _held_to_the_end(trace, result)
    y = Envelope.of(trace.y, BUCKETS)
    steps = np.abs(np.diff(trace.y, axis=0, prepend=np.nan))
    change = Envelope.of(np.fmax.reduce(steps, axis=1, keepdims=True), BUCKETS)

    whole = _whole_rounds(trace, result)
    score = Score(folder, exact=result.evaluation == "exact" and whole > 1)
    score.take(events)
    rounds = [whole - 1, *sampled_rounds(whole - 1, y.width)] if whole else []
    score.measure(rounds, lambda round: (trace.y[round], trace.r[round]), SCORE_BUDGET_S)

    timeline = Timeline(folder.scenario)
    timeline.take(events)
    for link in timeline.timed_links:
        timeline.take_times(link, enumerate(trace.time_s[:, folder.topology.index[link]].tolist()))
    entries = timeline.entries(y.rounds)
    r = Envelope.of(trace.r, BUCKETS)
    airtime = None
    if folder.settings.measures:
        airtime, cells = Airtime(len(folder.topology), folder.last_round), np.nonzero(trace.copies)
        airtime.add(cells[0], cells[1], trace.airtime[cells], trace.y[cells])
    return Course(y, r, change, score.curves(), entries, timeline.is_cut_short, airtime)


def _served_course(folder: RunFolder) -> Course:
    """Its rounds can be far too many for a table, so the trace is read as the live page does."""
    history = ServedFollower(folder)
    history.read_on(inf)
    history.rescore(np.ones(len(folder.topology), dtype=bool), SCORE_BUDGET_S)
    timeline = history.timeline
    return Course(
        history.y,
        history.r,
        Envelope(1, BUCKETS),
        history.score.curves(),
        timeline.entries(history.y.rounds),
        timeline.is_cut_short,
        history.airtime,
    )


def _held_to_the_end(trace: Trace, result: RunResult) -> Trace:
    """A part of the network that ended before the others keeps its last values."""
    y, r = np.array([(link.y, link.r) for link in result.links], dtype=float).T
    is_over = (np.cumsum(trace.copies[::-1], axis=0) == 0)[::-1] & ~np.isnan(y)
    y, r = np.where(is_over, y, trace.y), np.where(is_over, r, trace.r)
    return replace(trace, y=y, r=r, copies=trace.copies + is_over)


def _whole_rounds(trace: Trace, result: RunResult) -> int:
    """In a run that was cut short, the later rounds lack links that were on the air."""
    on_air = trace.copies[:, [link.y is not None for link in result.links]]
    whole = np.flatnonzero(on_air.all(axis=1))
    return int(whole[-1]) + 1 if len(whole) else 0
