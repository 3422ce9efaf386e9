"""The launcher's handle on the keeper, and through it on every process of a run."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, NamedTuple, Self

from bethemesh.errors import InputError, RunError

RELEASE = signal.SIGUSR1
"""Lets an agent go on from a round at which a fault may be due."""

AGENT_BYTES = 8 << 20
_SPARE_DESCRIPTORS = 64


class News(NamedTuple):
    name: str
    kind: str
    details: list[Any]


class Processes:
    """However the launcher ends, even by SIGKILL, the keeper sees that and ends them all."""

    def __init__(self) -> None:
        self.scratch = Path(tempfile.mkdtemp(prefix="bethemesh-"))
        # With our own search path, so that it finds this very package and a user's algorithm.
        boot = (
            "import gc, sys; gc.disable(); sys.path[:] = sys.argv[2:]; "
            "from bethemesh.engines.mqtt.keeper import main; main(sys.argv[1])"
        )
        # In a session of its own, so that Ctrl-C reaches only the launcher.
        self._keeper = subprocess.Popen(
            [sys.executable, "-c", boot, str(self.scratch), *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._news: SimpleQueue[News | None] = SimpleQueue()
        self._reader = Thread(target=self._read, daemon=True)
        self._reader.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        assert self._keeper.stdin is not None
        if self._keeper.returncode is not None:
            return
        with suppress(BrokenPipeError):
            self._keeper.stdin.close()
        self._reader.join(timeout=10)
        # If the keeper itself was killed, its children are still in its group. The group's id
        # cannot have been reused, because we have not yet reaped the keeper.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._keeper.pid, signal.SIGKILL)
        self._keeper.wait()

    def load(self, algorithm: str) -> None:
        """Have the keeper import an algorithm, so that agents share it."""
        self._send({"algorithm": algorithm})

    def start(self, name: str, role: str, job: dict[str, Any]) -> None:
        self._send({"name": name, "role": role, "job": job})

    def signal(self, name: str, number: int) -> None:
        self._send({"name": name, "signal": number})

    def next_news(self, timeout_s: float) -> News | None:
        try:
            news = self._news.get(timeout=max(0.0, timeout_s))
        except Empty:
            return None
        if news is None:
            self._news.put(None)
            raise RunError("The process that keeps the agents has died.")
        return news

    def _send(self, command: dict[str, Any]) -> None:
        assert self._keeper.stdin is not None
        with suppress(BrokenPipeError):
            self._keeper.stdin.write(json.dumps(command).encode() + b"\n")
            self._keeper.stdin.flush()

    def _read(self) -> None:
        assert self._keeper.stdout is not None
        with self._keeper.stdout as lines:
            for line in lines:
                name, kind, *details = json.loads(line)
                self._news.put(News(name, kind, details))
        self._news.put(None)


def check_room(links: int, links_per_process: int) -> None:
    """Refuse a run whose processes would exhaust this machine, and suggest a way that fits."""
    import resource

    import psutil

    processes = -(-links // links_per_process)
    limits = {"memory": int(0.8 * psutil.virtual_memory().available) // AGENT_BYTES}
    for what, limit in (
        ("open files", resource.getrlimit(resource.RLIMIT_NOFILE)[1]),
        ("processes", resource.getrlimit(resource.RLIMIT_NPROC)[0]),
    ):
        if limit != resource.RLIM_INFINITY:
            limits[f"limit on {what}"] = limit - _SPARE_DESCRIPTORS
    what, room = min(limits.items(), key=lambda item: item[1])
    if processes > max(room, 1):
        suggested = -(-links // max(1, min(room // 2, 100)))
        raise InputError(
            f"{processes:,} processes are too many for this machine's {what}, which allows about "
            f"{max(room, 0):,}. Use --links-per-process {suggested}, or --engine sim."
        )
