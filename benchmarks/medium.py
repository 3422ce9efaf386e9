"""The compiled CSMA media: the paper's against plain Python, and the radio's as a graph grows."""

import json
import math
import random
import time
from collections.abc import Callable

from bethemesh.analysis.air import Air
from bethemesh.analysis.csma import Medium
from bethemesh.topology.load import load_topology
from bethemesh.topology.model import Topology

TOPOLOGY = "grid:10x10"
INTENSITY = 1.0


def plain_python(topology: Topology, intensities: list[float], duration: float) -> list[float]:
    """Return each link's airtime, by the paper's rule as one would first write it."""
    generator = random.Random(0)
    n, adjacency = len(topology), topology.adjacency
    chances = [1 / (1 + math.exp(-r)) for r in intensities]
    on_air, airtime = [False] * n, [0.0] * n
    now = generator.expovariate(n)
    while now < duration:
        link = generator.randrange(n)
        busy = any(on_air[other] for other in adjacency[link])
        sends = not busy and generator.random() < chances[link]
        if sends != on_air[link]:
            on_air[link] = sends
            airtime[link] += -now if sends else now
        now += generator.expovariate(n)
    return [spent + duration * sending for spent, sending in zip(airtime, on_air, strict=True)]


def best_time(work: Callable[[], object]) -> float:
    """Return the least processor time of five tries, which leaves compilation out."""
    times = []
    for _ in range(5):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def event_cost(name: str, frames: int) -> float:
    """Return the seconds that the radio-like medium takes to start or end one transmission."""
    topology = load_topology(name)
    air = Air(topology, seed=0)
    air.set_intensities([INTENSITY] * len(topology))
    events = 2 * air.advance(frames).sum()
    return best_time(lambda: air.advance(frames)) / events


def measure() -> dict[str, float]:
    topology = load_topology(TOPOLOGY)
    n = len(topology)
    intensities = [INTENSITY] * n
    medium = Medium(topology, seed=0)
    medium.set_intensities(intensities)
    compiled = 100_000 * n / best_time(lambda: medium.advance(100_000))
    plain = 2_000 * n / best_time(lambda: plain_python(topology, intensities, 2_000))
    small = event_cost(TOPOLOGY, 10_000)
    return {
        "compiled_ticks_per_s": compiled,
        "python_ticks_per_s": plain,
        "speedup": compiled / plain,
        "air_events_per_s": 1 / small,
        "air_event_cost_at_100_times_the_links": event_cost("grid:100x100", 100) / small,
    }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
