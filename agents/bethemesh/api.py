"""The functions that programs call. `bethemesh.__all__` lists everything public."""

import asyncio
import os
from contextlib import suppress
from threading import Event
from typing import Any, Literal, TypedDict, Unpack

from bethemesh.engines.launch import launch
from bethemesh.engines.watcher import Watcher
from bethemesh.planning.plan import make_plan
from bethemesh.protocol.broker import Broker
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult
from bethemesh.topology.load import load_topology
from bethemesh.topology.model import Topology

StrPath = str | os.PathLike[str]


class Options(TypedDict, total=False):
    """The options of `bethemesh run`, with the same names and defaults."""

    algorithm: str
    rounds: int | None
    alpha: float
    beta: float
    rate: float | None
    load: float | None
    margin: float
    warm_start: bool
    max_intensity: float | None
    mode: Literal["sync", "async"]
    period: float | None
    timeout: float | None
    on_silence: Literal["fail", "drop"] | None
    engine: Literal["mqtt", "sim"]
    faults: StrPath | None
    seed: int
    broker: str
    username: str | None
    password_file: StrPath | None
    ca_file: StrPath | None
    links_per_process: int
    out: StrPath | None


def run(topology: Topology | StrPath, **options: Unpack[Options]) -> RunResult:
    """Run an algorithm on a topology, a file or a generator such as "grid:5x5".

    Raises InputError for a bad request and RunError if nothing could start. A run that starts but
    cannot finish returns a result whose status is "incomplete". Works inside a running event loop.
    """
    return _run(topology, dict(options), Watcher())


async def run_async(topology: Topology | StrPath, **options: Unpack[Options]) -> RunResult:
    """Like `run`, without blocking the event loop. Cancelling keeps the trace so far."""
    watcher = _Cancellable()

    def work() -> RunResult | None:
        with suppress(KeyboardInterrupt):
            return _run(topology, dict(options), watcher)
        return None

    working = asyncio.ensure_future(asyncio.to_thread(work))
    try:
        result = await asyncio.shield(working)
    except asyncio.CancelledError:
        watcher.cancelled.set()
        await asyncio.wait([working])
        raise
    assert result is not None
    return result


def read_result(folder: StrPath) -> RunResult:
    """Return the result in a run folder; for a run that was killed, the result so far."""
    from bethemesh.verdict.summary import result_of

    return result_of(RunFolder(folder))


class _Cancellable(Watcher):
    def __init__(self) -> None:
        self.cancelled = Event()

    def progress(self, round: int) -> None:
        if self.cancelled.is_set():
            raise KeyboardInterrupt


def _run(source: Topology | StrPath, options: dict[str, Any], watcher: Watcher) -> RunResult:
    url, out = options.pop("broker", "embedded"), options.pop("out", None)
    login = {key: options.pop(key, None) for key in ("username", "password_file", "ca_file")}
    if not isinstance(source, Topology):
        source = load_topology(source, seed=options.get("seed", 0))
    plan = make_plan(source, **options)
    return launch(plan, out, broker=Broker.from_option(url, **login), watcher=watcher)
