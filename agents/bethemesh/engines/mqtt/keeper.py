"""The parent of a run's processes, which outlives the launcher just long enough to end them.

It reads commands as lines of JSON, and forks with the agent's code already loaded, so that agents
start in milliseconds and share most of their memory. multiprocessing's fork server would also
load the user's main module into each, and would leave stopped children behind.
"""

import ctypes
import gc
import json
import os
import resource
import select
import shutil
import signal
import sys
import traceback
from contextlib import suppress
from typing import Any, NoReturn

from bethemesh.algorithms.registry import find_algorithm
from bethemesh.engines.mqtt import children
from bethemesh.errors import BethemeshError, InputError

_PR_SET_PDEATHSIG = 1


class _Keeper:
    def __init__(self) -> None:
        self._names: dict[int, str] = {}
        self._pids: dict[str, int] = {}
        self._pid = os.getpid()
        self._libc = ctypes.CDLL(None) if sys.platform == "linux" else None
        self._signals, self._wake = os.pipe()
        os.set_blocking(self._wake, False)
        signal.set_wakeup_fd(self._wake, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))

    def serve(self) -> None:
        """Return when the launcher closes our input, which its death does too."""
        partial = b""
        while True:
            readable, _, _ = select.select([0, self._signals], [], [])
            if self._signals in readable:
                os.read(self._signals, 4096)
                self._reap()
            if 0 in readable:
                if not (data := os.read(0, 1 << 14)):
                    return
                *lines, partial = (partial + data).split(b"\n")
                for line in lines:
                    self._obey(json.loads(line))

    def end_all(self) -> None:
        for pid in self._names:
            os.kill(pid, signal.SIGKILL)
        for pid in self._names:
            os.waitpid(pid, 0)

    def _obey(self, command: dict[str, Any]) -> None:
        if "algorithm" in command:
            # The launcher has loaded it, and an agent that cannot will say why.
            with suppress(InputError):
                find_algorithm(command["algorithm"])
            gc.freeze()
            return
        name = command["name"]
        if "signal" in command:
            # A pid stays ours until we reap it, so this can never hit a stranger.
            if name in self._pids:
                os.kill(self._pids[name], command["signal"])
            return
        try:
            pid = os.fork()
        except OSError as error:
            advice = "Host several links in each with --links-per-process."
            children.tell(
                name, "failed", f"Cannot start another process: {error.strerror}. {advice}"
            )
            return
        if pid == 0:
            self._become(name, command["role"], command["job"])
        self._names[pid], self._pids[name] = name, pid

    def _become(self, name: str, role: str, job: dict[str, Any]) -> NoReturn:
        code = 1
        try:
            if self._libc is not None:
                self._libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            if os.getppid() == self._pid:
                signal.set_wakeup_fd(-1)
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                os.close(self._signals)
                os.close(self._wake)
                os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
                children.work(name, role, job)
                code = 0
        except BethemeshError as error:
            code = error.exit_code
            children.tell(name, "failed", str(error), code)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(code)

    def _reap(self) -> None:
        while self._names and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            name = self._names.pop(ended[0])
            del self._pids[name]
            children.tell(name, "exited", os.waitstatus_to_exitcode(ended[1]))


def main(scratch: str) -> NoReturn:
    # The broker needs a descriptor for each agent.
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (min(most, 1 << 16) if most > 0 else 10_240, most)
        )
    keeper = _Keeper()
    try:
        children.prepare()
        # The collector would otherwise touch every object, and so copy the pages that hold them.
        gc.freeze()
        gc.enable()
        keeper.serve()
    finally:
        keeper.end_all()
        shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)
