"""Runs whole commands as a user would, and measures their time and memory from outside."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

import support

REPEATS = 3

Samples = dict[str, list[float]]


class Measured(NamedTuple):
    output: Any
    seconds: float
    peak_mb: float
    """The largest sum of proportional set sizes (PSS) seen over the processes watched."""


def repeated(measure: Callable[[], dict[str, float]], repeats: int = REPEATS) -> Samples:
    """Each repeat takes its own ratios, so both sides of one saw the same machine."""
    samples = [measure() for _ in range(repeats)]
    return {name: [sample[name] for sample in samples] for name in samples[0]}


def run_json(
    command: Sequence[object],
    watch: Callable[[psutil.Process], list[psutil.Process]] | None = None,
    every_s: float = 0.5,
    env: Mapping[str, str] | None = None,
) -> Measured:
    """Run with the usual soft limit of 1,024 descriptors. Watching memory costs time."""

    def limit() -> None:
        _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(1024, hard), hard))

    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        began, peak = time.perf_counter(), 0
        process = subprocess.Popen(
            [*map(str, command)], stdout=out, stderr=err, preexec_fn=limit, env=env
        )
        while watch and process.poll() is None:
            with suppress(psutil.Error):
                watched = watch(psutil.Process(process.pid))
                peak = max(peak, sum(each.memory_full_info().pss for each in watched))
            with suppress(subprocess.TimeoutExpired):
                process.wait(every_s)
        process.wait()
        seconds = time.perf_counter() - began
        out.seek(0)
        err.seek(0)
        if process.returncode:
            raise RuntimeError(f"{command} failed:\n{err.read().decode()}")
        return Measured(json.load(out), seconds, peak / 1e6)


def bethemesh_run(*arguments: object, **watching: Any) -> Measured:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "bethemesh", "run", *arguments, "--json", "--out", out]
        return run_json(command, **watching)


@contextmanager
def first_release() -> Iterator[dict[str, str]]:
    """Yield the environment in which a command is that of the first release, from Git's history."""
    with tempfile.TemporaryDirectory() as home:
        environment = support.first_release(Path(home))
        subprocess.run([sys.executable, "-m", "compileall", "-qq", home], check=True)
        yield environment
