"""The course of a fault-free run, computed in memory with no messages and no run folder.

The numbers are those of `bethemesh run` with the same settings.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from bethemesh.agent.rounds import make_rule
from bethemesh.algorithms.blame import blame
from bethemesh.algorithms.lockstep import lock_step
from bethemesh.algorithms.registry import BASELINES
from bethemesh.analysis.arrays import Floats, Indices
from bethemesh.analysis.baselines import Tuning
from bethemesh.analysis.csma import Medium
from bethemesh.analysis.settling import Stretch
from bethemesh.engines.medium import intervals_of
from bethemesh.errors import RunError
from bethemesh.planning.plan import Plan


@dataclass(frozen=True)
class History:
    """Row k of `y` and `r` holds from round `rounds[k]` until the next row's."""

    rounds: Indices
    y: Floats
    r: Floats
    airtime: Floats | None = None
    """How long each link transmitted, if the algorithm ran on the medium."""

    def at(self, rounds: Indices) -> Indices:
        """Return the row in force at each of these rounds."""
        return np.searchsorted(self.rounds, rounds, side="right") - 1

    @property
    def settled_round(self) -> int | None:
        """The round from which y stays near its last value, if the last tenth proves it."""
        last = int(self.rounds[-1])
        stretch = Stretch(0, last)
        y, r = (np.abs(each - each[-1]).max(axis=1) for each in (self.y, self.r))
        stretch.see(np.append(self.rounds[1:] - 1, last), y, r, overloaded=False)
        return stretch.settled


def history_of(plan: Plan, tuning: Tuning | None = None) -> History:
    """Run the plan. `tuning` replaces a baseline's own. Raise RunError if the algorithm fails."""
    if plan.settings.algorithm in BASELINES:
        begins, _, states, airtimes = zip(*intervals_of(plan, tuning), strict=True)
        y, r = map(np.array, zip(*states, strict=True))
        return History(np.array(begins), y, r, np.sum(airtimes, axis=0))

    rules = {k.id: make_rule(plan.settings, k.id, k.rate, k.weight) for k in plan.links}
    exchanges = lock_step(rules, {link.id: link.neighbors for link in plan.links})
    y, r = np.empty((2, plan.last_round + 1, len(rules)))
    failed = f"The algorithm {plan.settings.algorithm} failed"
    try:
        for k, decided in enumerate(islice(exchanges, len(y))):
            y[k], r[k] = zip(*((own, update.r) for own, update in decided.values()), strict=True)
    except Exception as error:
        raise RunError(f"{failed}: {blame(error)}") from error
    if not ((y > 0) & (y < 1) & np.isfinite(r)).all():
        raise RunError(f"{failed}: every y must lie between 0 and 1, and every r must be finite.")
    return History(np.arange(len(y)), y, r)


def delivered_rates(plan: Plan, history: History, *, duration: int, seed: int) -> Floats:
    """Return each link's share of the channel's first `duration` units, learning included.

    A baseline has measured this already. Any other run is played on the medium, one unit of
    time a round, and then keeps its last intensities.
    """
    if history.airtime is not None:
        return history.airtime / max(int(history.rounds[-1]), 1)
    medium, airtime = Medium(plan.topology, seed=seed), np.zeros(len(plan.topology))
    held = np.diff(np.minimum([*history.rounds, duration], duration))
    for r, length in zip(history.r, held, strict=True):
        medium.set_intensities(r)
        airtime += medium.advance(length)
    return airtime / duration
