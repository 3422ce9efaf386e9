"""Plays settings in ns-3, beside stock 802.11 and beside the best equal intensity."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import repeat

import numpy as np

from bethemesh.analysis.arrays import Floats
from bethemesh.dot11.access import Access, intensity_of, stock_access
from bethemesh.dot11.hardware import Hardware
from bethemesh.engines.watcher import Watcher
from bethemesh.ns3.network import Network
from bethemesh.runfolder.wifi import Goodput, Trial, WifiResult
from bethemesh.topology.model import Topology
from bethemesh.tuning.predict import best_equal, score
from bethemesh.tuning.settings import access_of

STEPS = 105
"""A trial advances by hundredths of its length, and the first five are not counted."""

_COUNTED = 100


def default_seconds(links: int) -> float:
    """Return 20 s, or down to 5 s for networks on which that would take long."""
    return min(20, max(5, 1000 // links))


def with_trial(
    result: WifiResult, topology: Topology, seconds: float, seed: int, watcher: Watcher
) -> WifiResult:
    hardware, count = result.hardware, len(topology)
    equal = best_equal(topology, hardware)
    contenders = {
        "tuned": [access_of(link) for link in result.links],
        "stock": [stock_access(hardware)] * count,
        "equal": [equal] * count,
    }
    played = play(topology, list(contenders.values()), hardware, seconds, seed, watcher)
    goodputs = dict(zip(contenders, played, strict=True))
    scores = {name: score(topology, each) for name, each in goodputs.items()}
    links = [
        link.model_copy(update={"goodput": Goodput(**dict(zip(contenders, own, strict=True)))})
        for link, own in zip(result.links, played.T.tolist(), strict=True)
    ]
    trial = Trial(seconds=seconds, seed=seed, equal_r=intensity_of(equal, hardware), **scores)
    return result.model_copy(update={"links": links, "ns3": trial})


def play(
    topology: Topology,
    contenders: Sequence[Sequence[Access]],
    hardware: Hardware,
    seconds: float,
    seed: int,
    watcher: Watcher,
    *,
    by_txop: bool = False,
) -> Floats:
    """Return a row of goodputs for each contender. Each has a process, and they run together."""
    # The processes end first, which frees the threads that wait for them.
    with ThreadPoolExecutor(len(contenders)) as threads, ExitStack() as processes:
        networks = []
        for settings in contenders:
            network = Network(topology.adjacency, hardware, seed, by_txop=by_txop)
            networks.append(processes.enter_context(network))
            for link, access in enumerate(settings):
                network.set(link, access)
        steps = []
        for step in range(STEPS):
            watcher.progress(step)
            steps.append(list(threads.map(Network.advance, networks, repeat(seconds / _COUNTED))))
    return np.asarray(np.mean(steps[-_COUNTED:], axis=0))
