"""`make bench`: runs the benchmarks that are named, or all of them."""

import os
import platform
import sys
from pkgutil import resolve_name
from statistics import median

BENCHMARKS = {
    "sim": "simulator:measure",
    "rounds": "speed:rounds",
    "command": "speed:whole_command",
    "help": "speed:help_time",
    "processes": "scale:processes",
    "links": "scale:links",
    "cluster": "scale:cluster",
    "coordinator": "scale:coordinator_memory",
    "serving": "serving:measure",
    "reading": "reading:measure",
    "log": "reading:log",
    "medium": "medium:measure",
    "report": "report:measure",
}


def shown(value: float | list[float]) -> str:
    """Samples are shown by their median and their range."""
    if not isinstance(value, list):
        return f"{value:,.{2 if value < 100 else 0}f}"
    return f"{shown(median(value))} ({shown(min(value))} to {shown(max(value))} in {len(value)})"


if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"There is no benchmark {unknown.pop()}. Choose from: {', '.join(BENCHMARKS)}.")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in names:
        print(f"\n{name}", flush=True)
        for label, value in resolve_name(BENCHMARKS[name])().items():
            print(f"  {label:50} {shown(value)}", flush=True)
