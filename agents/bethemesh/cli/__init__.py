"""The command line."""

import atexit
import gc
import os
import sys
from contextlib import AbstractContextManager, nullcontext
from io import TextIOWrapper

from bethemesh.errors import BethemeshError, RunError

_WITHOUT_AGENTS = {"sim", "--engine=sim", "--testbed", "--help", "-h"}


def main() -> None:
    # Looking for cycles takes a fifth of the time of our imports, and half a second at the exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # numpy's idle threads would spin for 2^26 cycles, on cores that agents need. This is 2^14.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "14")
    if isinstance(sys.stdout, TextIOWrapper):
        # A link's id may be in any script, and the terminal in any code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    command, *words = sys.argv[1:] or [""]
    try:
        with _early_keeper(command, words) as processes:
            from bethemesh.cli.commands import make_app

            make_app(command)(prog_name="bethemesh", obj=processes)
    except BethemeshError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except ModuleNotFoundError as error:
        if sys.platform != "win32":
            raise
        sys.exit(f"Error: Windows has no {error.name}. Use WSL, or docker-compose up.")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"Error: {place}{error.strerror or error}.", file=sys.stderr)
        sys.exit(RunError.exit_code)
    except KeyboardInterrupt:
        sys.exit(130)


def _early_keeper(command: str, words: list[str]) -> AbstractContextManager[object]:
    """Let a run's keeper load the agents' code on another core, while we load ours.

    The options are not parsed yet, so this is a guess. A wrong one costs only time.
    """
    if command != "run" or os.name != "posix" or _WITHOUT_AGENTS.intersection(words):
        return nullcontext()
    from bethemesh.engines.mqtt.processes import Processes

    return Processes()
