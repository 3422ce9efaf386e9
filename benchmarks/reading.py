"""How reading grows with ten times the input: positions at one density, and a log's rows."""

import json
import math
import random
import statistics
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

from bethemesh.topology.load import load_topology
from bethemesh.topology.model import Topology

RANGE_M = 50.0
MEAN_DEGREE = 8
ROWS_A_RADIO = 200

Load = Callable[[Path], Topology]


def write_positions(path: Path, count: int) -> None:
    side = RANGE_M * math.sqrt(math.pi * count / MEAN_DEGREE)
    uniform = random.Random(count).uniform
    rows = (f"ap{k},{uniform(0, side):.2f},{uniform(0, side):.2f}\n" for k in range(count))
    path.write_text("id,x,y\n" + "".join(rows))


def write_log(path: Path, count: int) -> None:
    """Write receptions from each radio's nearest eight. The network grows with the log."""
    draw, radios = random.Random(count), count // ROWS_A_RADIO
    with path.open("w") as file:
        file.write("time,src,dst,channel,rssi\n")
        for moment in range(count):
            sender, step = draw.randrange(radios), draw.choice((-4, -3, -2, -1, 1, 2, 3, 4))
            rssi = draw.gauss(-50 - 10 * abs(step), 4)
            file.write(f"{moment},m{sender},m{(sender + step) % radios},11,{rssi:.0f}\n")


def seconds(load: Load, path: Path) -> float:
    """Return the CPU time of one read, which other work on the machine disturbs least."""
    start = time.process_time()
    topology = load(path)
    elapsed = time.process_time() - start
    del topology  # freeing it is no part of reading
    return elapsed


def peak_megabytes(load: Load, path: Path) -> float:
    """Return the most that Python and numpy held during one read."""
    tracemalloc.start()
    try:
        load(path)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def measure() -> dict[str, float]:
    """Compare 100,000 positions with 10,000."""
    return growth(write_positions, partial(load_topology, range_m=RANGE_M), 10_000, repeats=7)


def log() -> dict[str, float]:
    """Compare a log of 1,000,000 rows with one of 100,000."""
    load = partial(load_topology, vertices="radios", threshold=-75, sense=-82)
    return growth(write_log, load, 100_000, repeats=3)


def growth(
    write: Callable[[Path, int], None], load: Load, count: int, repeats: int
) -> dict[str, float]:
    """Compare the reads alone: start-up and imports, which would flatter the ratios, are out."""
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        write(small, count)
        write(large, 10 * count)
        seconds(load, small)
        times = [(seconds(load, small), seconds(load, large)) for _ in range(repeats)]
        small_s, large_s = map(statistics.median, zip(*times, strict=True))
        small_mb, large_mb = peak_megabytes(load, small), peak_megabytes(load, large)
    return {
        "small_s": small_s,
        "large_s": large_s,
        "time_ratio": large_s / small_s,
        "small_mb": small_mb,
        "large_mb": large_mb,
        "memory_ratio": large_mb / small_mb,
    }


if __name__ == "__main__":
    print(json.dumps({name: round(value, 3) for name, value in measure().items()}, indent=2))
