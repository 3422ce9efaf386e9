"""Runs a sweep's trials on this machine's cores."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from threading import Thread
from types import ModuleType

from bethemesh.engines.launch import launch
from bethemesh.engines.mqtt.wiring import Wiring
from bethemesh.errors import RunError
from bethemesh.experiments.sweep import Finished, Trial


def run_here(trials: Mapping[Path, Trial], jobs: int | None, wiring: Wiring) -> Finished:
    # Runs over MQTT fill the machine by themselves, and would slow each other's clocks.
    is_virtual = all(trial.plan.settings.engine == "sim" for trial in trials.values())
    workers = min(jobs or (os.cpu_count() or 1 if is_virtual else 1), len(trials))
    run = partial(launch, **wiring._asdict(), with_optimum=False)
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _enlist) as pool:
        try:
            with _main_hidden():
                futures = {
                    pool.submit(run, trial.plan, path): path for path, trial in trials.items()
                }
            for future in as_completed(futures):
                yield futures[future], future.result()
        except BrokenProcessPool:
            raise RunError("A worker died, perhaps for lack of memory. Try fewer --jobs.") from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A worker would otherwise begin by running the user's script, and with it the sweep, again."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _enlist() -> None:
    """Leave Ctrl-C to the parent, so that no half-done run counts as done, and die with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    Thread(target=follow, daemon=True).start()
