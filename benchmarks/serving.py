"""A served grid: its memory and disk under endless change, and what it costs at rest."""

import tempfile
import time
from contextlib import suppress
from itertools import cycle
from pathlib import Path

import psutil

from bethemesh.deploy.desk import desk_at
from bethemesh.planning.network import with_link_set
from served import Service

SHORT_S = 30
REST_S = 30


def files(folder: Path) -> dict[Path, tuple[int, int]]:
    found = {}
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):
            found[path] = (stat := path.stat()).st_size, stat.st_mtime_ns
    return found


def measure() -> dict[str, float]:
    """One link's weight changes as soon as the last change has settled."""
    options = "-a", "bum-newton", "--history", 0.5, "--dashboard", "--dashboard-port", 0
    with (
        tempfile.TemporaryDirectory() as home,
        Service(Path(home, "grid"), "grid:3x3", *options) as service,
    ):
        agents = [psutil.Process(link["pid"]) for link in service.at_rest().values()]
        parts = {
            "agents": agents,
            "coordinator": [service.coordinator()],
            "all processes": [psutil.Process(service.process.pid), *service.children()],
        }
        service.metrics()
        weights, peaks, figures, began = cycle((3.0, 1.0)), {}, {}, time.monotonic()

        def sent() -> float:
            return sum(n for (name, _), n in service.metrics().items() if "messages_sent" in name)

        for duration_s in (SHORT_S, 10 * SHORT_S):
            while time.monotonic() - began < duration_s:
                with desk_at(service.folder, print) as desk:
                    network, _ = with_link_set(desk.network, "4", None, next(weights), None)
                    desk.commit(network, reshapes=False)
                service.wait_for_line(f"Change {network.version} settled")
                now = {k: sum(p.memory_full_info().rss for p in own) for k, own in parts.items()}
                now["folder"] = sum(size for size, _ in files(service.folder).values())
                peaks = {name: max(size, peaks.get(name, 0)) for name, size in now.items()}
            figures |= {f"{k}, MB after {duration_s} s": size / 1e6 for k, size in peaks.items()}
        for name in peaks:
            short, long = (figures[f"{name}, MB after {s} s"] for s in (SHORT_S, 10 * SHORT_S))
            figures[f"{name}, ratio"] = long / short
        figures["changes"] = network.version

        # The last statuses are saved a moment after the last change.
        time.sleep(5)
        stored, before = files(service.folder), sent()
        cpu_s = {k: _cpu_s(own) for k, own in parts.items()}
        time.sleep(REST_S)
        shares = {k: (_cpu_s(own) - cpu_s[k]) / REST_S for k, own in parts.items()}
        resting = (sent() - before) / len(agents) / REST_S
        return figures | {
            "at rest, % of a core an agent": 100 * shares["agents"] / len(agents),
            "at rest, % of a core in all": 100 * shares["all processes"],
            "at rest, states a second a link": resting,
            "moving, times as many": 1 / network.settings.period_s / resting,
            "at rest, files written": len(files(service.folder).items() - stored.items()),
        }


def _cpu_s(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)
