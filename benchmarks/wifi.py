"""The tables in docs/wifi.md: our settings in ns-3, beside stock 802.11 and an equal intensity."""

import argparse
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from accuracy import show

from bethemesh import Topology, load_topology, service_rates
from bethemesh.engines.watcher import Watcher
from bethemesh.runfolder.wifi import Score, WifiResult
from bethemesh.tuning.predict import score
from bethemesh.tuning.settings import access_of
from bethemesh.tuning.trial import play
from bethemesh.tuning.tune import tune

UTILITY_CASES = ("line:3", "star:5", "grid:3x3", "geometric:30:0.25")
TARGET_CASES = ("line:3", "star:5", "complete:5")
SECONDS = 20

missed: list[str] = []


def require(holds: bool, claim: str) -> None:
    if not holds:
        missed.append(claim)


def cell(result: Score) -> str:
    starved = f" ({result.starved})" if result.starved else ""
    return f"{result.mean:.3f} / {result.worst:.3f}{starved}"


def tuned_goodputs(topology: Topology, result: WifiResult, *, by_txop: bool) -> np.ndarray:
    settings = [access_of(link) for link in result.links]
    return play(topology, [settings], result.hardware, SECONDS, 0, Watcher(), by_txop=by_txop)[0]


def utility_rows(networks: dict[str, Topology], out: Path) -> Iterator[list[str]]:
    yield ["", "Stock", "Equal", "bethemesh", "Of the ideal", "Total", "By TXOP"]
    for name, topology in networks.items():
        result = tune(topology, ns3=True, out=out / name)
        trial = result.ns3
        ideal = score(topology, service_rates(topology, [link.r for link in result.links]))
        require(trial.tuned.mean >= 0.9 * ideal.mean, f"{name} gets 90% of the ideal mean")
        require(not trial.tuned.starved, f"{name} starves no link")
        by_txop = "not run"
        if name == "Ninux":
            require(trial.tuned.mean >= 1.8 * trial.stock.mean, "Ninux gets 1.8 times stock")
            require(trial.tuned.mean >= 1.1 * trial.equal.mean, "Ninux gets 1.1 times equal")
        if len(topology) < 10:
            by_txop = cell(score(topology, tuned_goodputs(topology, result, by_txop=True)))
        yield [
            name,
            *map(cell, (trial.stock, trial.equal, trial.tuned)),
            f"{trial.tuned.mean / ideal.mean:.0%}",
            f"{trial.tuned.total / trial.stock.total - 1:+.0%}",
            by_txop,
        ]


def target_rows(out: Path) -> Iterator[list[str]]:
    yield ["Load 0.7", "By frames", "By TXOP"]
    for name in TARGET_CASES:
        topology = load_topology(name)
        result = tune(topology, load=0.7, out=out / f"{name}-targets")
        targets = [link.target for link in result.links]
        errors = [
            np.abs(tuned_goodputs(topology, result, by_txop=by_txop) / targets - 1).max()
            for by_txop in (False, True)
        ]
        require(errors[0] <= 0.08, f"{name} meets its targets within 8%")
        yield [name, *(f"{error:.1%}" for error in errors)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ninux", metavar="FILE", help="Ninux Roma as NetJSON")
    parser.add_argument("--picture", metavar="PNG", help="where to keep the last network's plot")
    options = parser.parse_args()
    networks = {name: load_topology(name) for name in UTILITY_CASES}
    if options.ninux:
        networks["Ninux"] = load_topology(options.ninux)
    with TemporaryDirectory() as out:
        show(utility_rows(networks, Path(out)))
        if options.picture:
            shutil.copyfile(Path(out, [*networks][-1], "wifi.png"), options.picture)
        show(target_rows(Path(out)))
    if missed:
        sys.exit("These do not hold: " + "; ".join(missed))


if __name__ == "__main__":
    main()
