"""Runs JW, EJW and SSCA on the simulated medium, into the same run folder as any other engine."""

from collections.abc import Iterator

import numpy as np

from bethemesh.analysis.baselines import Interval, Tuning, learn
from bethemesh.engines.watcher import Outcome, Watcher
from bethemesh.planning.plan import Plan
from bethemesh.protocol.messages import Row
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import Timing
from bethemesh.runfolder.store import TraceStore

ROUND_S = 0.001
"""The trace's clock: a unit of channel time is one packet, taken to last a millisecond."""

_EDGE = 1e-12  # A trace's y lies strictly between 0 and 1.


def targets_of(plan: Plan) -> list[float] | None:
    """Return each link's λ + ε, or None if the goal is utility."""
    return [link.rate or 0.0 for link in plan.links] if plan.goal == "rates" else None


def intervals_of(plan: Plan, tuning: Tuning | None = None) -> Iterator[Interval]:
    """Run the plan's baseline until the trace's last round."""
    settings = plan.settings.model_copy(update={"rounds": plan.last_round})
    return learn(plan.topology, settings, targets_of(plan), tuning)


def run_medium(plan: Plan, folder: RunFolder, watcher: Watcher) -> Outcome:
    """Write a row for each link and round, with the values that it holds after that round."""
    with TraceStore(folder) as store:
        for begin, end, state, _ in intervals_of(plan):
            stamps = [(k, round(k * ROUND_S, 6)) for k in range(begin, max(end, begin + 1))]
            intended = np.clip(state.y, _EDGE, 1 - _EDGE).tolist()
            for link, y, r in zip(plan.topology.ids, intended, state.r.tolist(), strict=True):
                store.add(link, (Row(k, time_s, y, r, "", False) for k, time_s in stamps))
            watcher.progress(end)
    return Outcome(None, Timing(rounds_s=round(plan.last_round * ROUND_S, 6)))
