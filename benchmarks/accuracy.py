"""The tables in docs/algorithms.md: each rule in lock step, scored by exact service rates."""

import argparse
import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from bethemesh import Parameters, Topology, load_topology, service_rates
from bethemesh.algorithms.lockstep import lock_step
from bethemesh.algorithms.registry import find_algorithm
from bethemesh.analysis.capacity import symmetric_capacity
from bethemesh.analysis.optimum import true_optimum

RATE_RULES = ("bas", "bas-clique", "bas-neighborhood")
RATE_CASES = (
    ("complete:8", 0.8),
    ("grid:5x5", 0.8),
    ("geometric:50:0.2", 0.8),
    ("random:20:0.2", 0.8),
    ("ring:5", 0.8),
)
UTILITY_CASES = ("star:5", "complete:5", "grid:5x5", "geometric:50:0.2", "random:20:0.2")
UTILITY_COLUMNS = (
    ("bum", 1000, None),
    ("bum-newton", 100, None),
    ("bum-clique", 30, None),
    ("bum-clique", 200, None),
    ("bum-clique", 200, 4.0),
)
FAMILIES = ("geometric:50:0.2", "random:20:0.2", "random:20:0.4")
SEEDS = range(20)


def intensities(topology: Topology, algorithm: str, rounds: int, **options: Any) -> list[float]:
    """Return r after `rounds` exchanges."""
    rule = find_algorithm(algorithm)
    rules = {link: rule(Parameters(link, **options)) for link in topology.ids}
    neighbors = {link.id: link.neighbors for link in topology.links}
    last = next(islice(lock_step(rules, neighbors), rounds - 1, None))
    assert not any(update.overloaded for _, update in last.values())
    return [update.r for _, update in last.values()]


def worst_error(topology: Topology, algorithm: str, rate: float) -> float:
    r = intensities(topology, algorithm, find_algorithm(algorithm).rounds, rate=rate)
    return float(np.abs(service_rates(topology, r) / rate - 1).max())


def utility(topology: Topology, r: list[float]) -> float:
    return float(np.log(service_rates(topology, r)).sum())


def rate_rows(meshes: Mapping[str, tuple[Topology, float | None]]) -> Iterator[list[str]]:
    cases = [
        (f"{name}, rate {rate:.3g}", mesh, rate) for name, (mesh, rate) in meshes.items() if rate
    ]
    for name, load in RATE_CASES:
        topology = load_topology(name)
        cases.append((f"`{name}`, load {load}", topology, load * symmetric_capacity(topology)))
    yield ["Worst error", *RATE_RULES]
    for label, topology, rate in cases:
        yield [label, *(f"{worst_error(topology, rule, rate):.2%}" for rule in RATE_RULES)]


def utility_rows(topologies: Mapping[str, Topology]) -> Iterator[list[str]]:
    labels = (f"{rule}, {rounds}{', capped' * bool(cap)}" for rule, rounds, cap in UTILITY_COLUMNS)
    yield ["Utility (shortfall)", *labels, "largest r of bum-clique"]
    for name, topology in topologies.items():
        best = true_optimum(topology)
        assert best is not None
        assert best.settled
        row = [name]
        largest = -math.inf
        for rule, rounds, cap in UTILITY_COLUMNS:
            r = intensities(topology, rule, rounds + 1, max_intensity=cap)
            reached = utility(topology, r)
            row.append(f"{reached:.2f} ({-math.expm1((reached - best.utility) / len(r)):.1%})")
            largest = largest if cap else max(r)
        yield [*row, f"{largest:.1f}"]


def setback_rows() -> Iterator[list[str]]:
    """Count the random graphs on which larger regions do worse than the paper's edges."""
    yield ["Worse than edges", *RATE_RULES[1:], "largest setback", "bum-clique", "largest setback"]
    for family in FAMILIES:
        errors, gains = [], []
        for seed in SEEDS:
            topology = load_topology(family, seed=seed)
            rate = 0.95 * symmetric_capacity(topology)
            errors.append([worst_error(topology, rule, rate) for rule in RATE_RULES])
            edges, cliques = (
                utility(topology, intensities(topology, rule, 101))
                for rule in ("bum-newton", "bum-clique")
            )
            gains.append(math.expm1((cliques - edges) / len(topology)))
        table = np.array(errors)
        setbacks = table[:, 1:] - table[:, :1]
        seed = int(setbacks.max(axis=1).argmax())
        worst = f"seed {seed}: " + ", ".join(f"{error:.0%}" for error in table[seed])
        yield [
            f"`{family}`",
            *(f"{count} of {len(SEEDS)}" for count in (setbacks > 1e-9).sum(axis=0)),
            worst if setbacks.max() > 1e-9 else "none",
            f"{sum(gain < 0 for gain in gains)} of {len(SEEDS)}",
            f"seed {np.argmin(gains)}: {min(gains):.0%}" if min(gains) < 0 else "none",
        ]


def show(rows: Iterable[list[str]]) -> None:
    for place, row in enumerate(rows):
        print("|", " | ".join(row), "|", flush=True)
        if place == 0:
            print("|---" * len(row) + "|")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--intel", metavar="FILE", help="the Intel lab's mote positions")
    parser.add_argument("--ninux", metavar="FILE", help="Ninux Roma as NetJSON")
    files = parser.parse_args()
    meshes: dict[str, tuple[Topology, float | None]] = {}
    if files.intel:
        lab = load_topology(files.intel, vertices="radios", range_m=6, interference="two-hop")
        meshes["Intel lab"] = lab, 0.8 / 13
    if files.ninux:
        meshes["Ninux"] = load_topology(files.ninux), 0.08
        meshes["Ninux two-hop"] = load_topology(files.ninux, interference="two-hop"), None
    generated = {f"`{name}`": load_topology(name) for name in UTILITY_CASES}
    show(rate_rows(meshes))
    show(utility_rows({name: mesh for name, (mesh, _) in meshes.items()} | generated))
    show(setback_rows())


if __name__ == "__main__":
    main()
