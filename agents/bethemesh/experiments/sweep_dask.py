"""Runs a sweep's trials on a Dask cluster. Each run's folder comes back as its task's result."""

import pickle
import zlib
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from tempfile import TemporaryDirectory
from time import monotonic
from typing import Any

from bethemesh import __version__
from bethemesh.engines.launch import launch
from bethemesh.engines.mqtt.wiring import Wiring
from bethemesh.errors import BethemeshError, InputError, RunError, quote
from bethemesh.experiments.sweep import Finished, Trial
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult

CONNECT_S = 10.0
ANSWER_S = 30.0
WORKERS_S = 60.0

_POLL_S = 1.0
# Enough to keep workers busy, and few enough that a scheduler never holds a whole grid of graphs.
_TASKS_PER_THREAD = 4


def run_on_cluster(trials: Mapping[Path, Trial], address: str, wiring: Wiring) -> Finished:
    """Dask gives a dead worker's tasks to the others, and a run is stored here once it is done."""
    with _connected(address) as client:
        waiting, task = iter(trials.items()), _task()
        running: dict[Any, Path] = {}
        done: SimpleQueue[Any] = SimpleQueue()
        left, staffed_at = len(trials), monotonic()
        while left:
            threads = sum(client.nthreads(callback_timeout=ANSWER_S).values())
            if threads:
                staffed_at = monotonic()
            elif monotonic() - staffed_at > WORKERS_S:
                raise RunError(
                    f"The scheduler at {address} has had no worker for {WORKERS_S:g} s. "
                    f"Start some with `dask worker {address}`."
                )
            room = max(threads, 1) * _TASKS_PER_THREAD - len(running)
            for path, trial in islice(waiting, max(room, 0)):
                future = client.submit(task, __version__, pickle.dumps((trial, wiring)), pure=False)
                future.add_done_callback(done.put)
                running[future] = path
            with suppress(Empty):
                future = done.get(timeout=_POLL_S)
                files = _files_of(client, future, address)
                path, left = running.pop(future), left - 1
                future.release()
                yield path, _store(files, path)


def work(job: bytes) -> dict[str, bytes] | str:
    """On a worker: return the compressed files of a trial's folder, or why there are none."""
    try:
        return _run(*pickle.loads(job))
    except (BethemeshError, OSError) as error:
        return str(error)


def _run(trial: Trial, wiring: Wiring) -> dict[str, bytes]:
    plan = trial.plan
    if trial.code:
        trial.code.adopt()
        settings = plan.settings.model_copy(update={"algorithm": trial.code.reference})
        plan = replace(plan, settings=settings)
    with TemporaryDirectory(prefix="bethemesh-") as scratch:
        launch(plan, scratch, **wiring._asdict(), with_optimum=False)
        files = filter(Path.is_file, Path(scratch).iterdir())
        return {path.name: zlib.compress(path.read_bytes(), 1) for path in files}


def _task() -> Callable[[str, bytes], dict[str, bytes] | str]:
    """Return a function that travels whole, so that the scheduler needs no bethemesh."""

    def bethemesh_run(version: str, job: bytes) -> dict[str, bytes] | str:
        from importlib import import_module
        from socket import gethostname

        try:
            if (found := import_module("bethemesh").__version__) != version:
                raise ImportError(f"it has version {found}")
            there = import_module("bethemesh.experiments.sweep_dask")
        except ImportError as error:
            return f"The worker on {gethostname()} needs bethemesh {version}: {error}."
        files: dict[str, bytes] | str = there.work(job)
        return f"The worker on {gethostname()} failed: {files}" if isinstance(files, str) else files

    return bethemesh_run


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'bethemesh[dask]'.") from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {quote(address)}: {error}. Give an address such as tcp://HOST:8786."
        ) from None
    except (OSError, RuntimeError):
        raise RunError(f"Cannot reach a Dask scheduler at {address}.") from None
    try:
        yield client
    except (ConnectionError, TimeoutError, CancelledError, dask.comm.CommClosedError):
        raise RunError(f"Lost the Dask scheduler at {address}.") from None
    finally:
        with suppress(OSError):
            client.close(timeout=CONNECT_S)


def _files_of(client: Any, future: Any, address: str) -> dict[str, bytes]:
    from distributed import KilledWorker

    # The timeout of `future.result` does not cover the transfer.
    async def gather() -> Any:
        return await client.gather(future, asynchronous=True)

    try:
        files = client.sync(gather, callback_timeout=WORKERS_S)
    except TimeoutError:
        raise RunError(
            f"The cluster at {address} did not hand over a finished run within {WORKERS_S:g} s."
        ) from None
    except KilledWorker:
        raise RunError(
            f"One run ended several workers of {address} in turn, perhaps for lack of memory."
        ) from None
    if isinstance(files, str):
        raise RunError(files)
    return dict(files)


def _store(files: dict[str, bytes], path: Path) -> RunResult:
    """The result comes last, because a folder that has one counts as done."""
    stored = RunResult.model_validate_json(zlib.decompress(files.pop("result.json")))
    path.mkdir(parents=True)
    for name, content in files.items():
        (path / Path(name).name).write_bytes(zlib.decompress(content))
    RunFolder(path).write_result(result := stored.model_copy(update={"folder": str(path)}))
    return result
