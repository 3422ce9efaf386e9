"""The tables in docs/feedback.md: what links get in a run's second half, without and with it."""

import argparse
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from accuracy import show

from bethemesh import Topology, load_topology
from bethemesh.agent.meter import Airtime
from bethemesh.agent.rounds import make_rule
from bethemesh.algorithms.lockstep import lock_step
from bethemesh.analysis.arrays import Floats
from bethemesh.analysis.optimum import link_weights, mean_rate_ratio, true_optimum
from bethemesh.engines.air.physics import Physics, Window
from bethemesh.faults.scenario import read_scenario
from bethemesh.planning.plan import make_plan
from bethemesh.protocol.settings import WINDOW_FRAMES

ROUNDS = 400
STEADY_NS3_ROUNDS = 80
"""ns-3 is slow, and without feedback r is the same in every round."""
SEEDS = range(3)
UNKNOWN_CONFLICT = Path(__file__).parents[1] / "topologies" / "scenarios" / "unknown-conflict.toml"


def second_half(topology: Topology, rounds: int = ROUNDS, **options: Any) -> tuple[Floats, Floats]:
    """Return y and the measured airtime, by round and link.

    This is a lock-step run without its messages, which gives the same values in far less time.
    """
    plan = make_plan(topology, engine="sim", rounds=rounds, max_intensity=4, **options)
    rules = {k.id: make_rule(plan.settings, k.id, k.rate, k.weight) for k in plan.links}
    neighbors = {link.id: link.neighbors for link in plan.links}
    got: dict[str, Airtime] = {}
    exchanges = lock_step(rules, neighbors, lambda link, _: got.get(link, (None, False)))
    ys, airtimes = [], []
    with closing(Physics(plan.topology, plan.settings, plan.scenario)) as physics:
        for round, decided in enumerate(islice(exchanges, plan.last_round), 1):
            got = physics.play(Window(round, {k: update.r for k, (_, update) in decided.items()}))
            ys.append([update.y for _, update in decided.values()])
            airtimes.append([got[link].share for link in decided])
    return np.array(ys[-rounds // 2 :]), np.array(airtimes[-rounds // 2 :])


def worst_errors(topology: Topology, air: str = "ideal", **options: Any) -> Iterator[str]:
    options |= {"algorithm": "bas-clique", "load": 0.7, "air": air}
    for feedback in (False, True):
        rounds = STEADY_NS3_ROUNDS if air == "ns3" and not feedback else ROUNDS
        runs = (second_half(topology, rounds, seed=k, feedback=feedback, **options) for k in SEEDS)
        errors = [np.abs(airtime.mean(0) / y.mean(0) - 1).max() for y, airtime in runs]
        yield f"{median(errors):.1%}"


def longest_dry_spell(airtime: Floats) -> int:
    """Return the frames in the longest stretch of windows in which one link got nothing."""
    dry, longest = np.zeros(airtime.shape[1], dtype=int), 0
    for window in airtime:
        dry = (dry + 1) * (window == 0)
        longest = max(longest, int(dry.max()))
    return longest * WINDOW_FRAMES


def rate_rows(topologies: Mapping[str, Topology], ns3: bool) -> Iterator[list[str]]:
    yield ["Worst error of `bas-clique --load 0.7`", "without", "with feedback"]
    for name, topology in topologies.items():
        yield [name, *worst_errors(topology)]
    unknown = read_scenario(UNKNOWN_CONFLICT)
    yield ["`line:5`, one unknown conflict", *worst_errors(load_topology("line:5"), faults=unknown)]
    if ns3:
        yield ["`grid:3x3` in ns-3", *worst_errors(load_topology("grid:3x3"), air="ns3")]


def utility_rows(topologies: Mapping[str, Topology]) -> Iterator[list[str]]:
    yield ["`bum-clique`", "share of the optimum", "longest dry spell", "heaviest link's rate"]
    for name, topology in topologies.items():
        best, weights = true_optimum(topology, time_limit_s=600), link_weights(topology)
        assert best is not None
        assert best.settled
        columns = []
        for feedback in (False, True):
            options = {"algorithm": "bum-clique", "air": "ideal", "feedback": feedback}
            runs = [second_half(topology, seed=seed, **options)[1] for seed in SEEDS]
            ratios = [mean_rate_ratio(run.mean(0), best.rates, weights, 1.0) for run in runs]
            heaviest = median(run[:, weights.argmax()].mean() for run in runs)
            dry = median(map(longest_dry_spell, runs))
            columns.append((f"{median(ratios):.3f}", f"{dry:,}", f"{heaviest:.2f}"))
        cells = [" → ".join(pair) for pair in zip(*columns, strict=True)]
        yield [name, *cells[:2], cells[2] if weights.max() > weights.min() else ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--intel", metavar="FILE", help="the Intel lab's mote positions")
    parser.add_argument("--ninux", metavar="FILE", help="Ninux Roma as NetJSON")
    parser.add_argument("--ns3", action="store_true", help="also play ns-3, for 20 minutes")
    asked = parser.parse_args()
    graphs = {
        "`grid:5x5`": load_topology("grid:5x5"),
        "`random:20:0.4`, seed 7": load_topology("random:20:0.4", seed=7),
    }
    if asked.intel:
        two_hop: dict[str, Any] = {"vertices": "radios", "range_m": 6, "interference": "two-hop"}
        graphs["Intel lab"] = load_topology(asked.intel, **two_hop)
    if asked.ninux:
        graphs["Ninux"] = load_topology(asked.ninux)
    grid = load_topology("grid:4x4")
    weighted = tuple(replace(k, weight=3.0) if k.id == "6" else k for k in grid.links)
    show(rate_rows(graphs, asked.ns3))
    show(utility_rows({"`grid:4x4`, weight 3 on link 6": replace(grid, links=weighted), **graphs}))


if __name__ == "__main__":
    main()
