"""`python -m bethemesh.deploy.runtime.saboteur SCRIPT`: a service that a scenario has faults for.

It runs the agent or the broker as its child, and strikes and heals that child alone. So it needs
no privilege, and a fault heals on time even if the machine that asked for it is gone.
"""

import json
import os
import signal
import subprocess
import sys
import time
import traceback
from pathlib import Path
from typing import NoReturn

from bethemesh.agent.config import HostConfig, read_host_config
from bethemesh.agent.standalone import serve
from bethemesh.coordinator.listener import Listener
from bethemesh.errors import BethemeshError, RunError
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.messages import Event
from bethemesh.protocol.model import Model


class Strike(Model):
    action: str
    link: str | None
    at_round: int
    for_s: float | None


class Script(Model):
    strikes: tuple[Strike, ...]
    """In order of round, and within a round a kill comes last."""
    limit_s: float
    """How long a fault without an end is kept up. By then the run has given up on its victim."""
    log: Path
    run: str
    broker: Broker | None = None
    command: tuple[str, ...] = ()
    """The broker's, which has its cues through `broker`. An agent has config.json instead."""


class Saboteur:
    def __init__(self, script: Script) -> None:
        self._script, self._began = script, time.monotonic()
        # After a crash, systemd starts us again, and no fault may strike twice.
        lines = script.log.read_bytes().splitlines() if script.log.exists() else []
        past = {(e.kind, e.link, e.round) for e in map(Event.model_validate_json, lines)}
        self._pending = [s for s in script.strikes if (s.action, s.link, s.at_round) not in past]

    def keep_broker(self) -> int:
        script = self._script
        assert script.broker is not None
        for strike in self._pending:
            child = subprocess.Popen(script.command)
            with Listener(script.broker, script.run, 30, 30, with_states=True) as cues:
                while cues.round < strike.at_round:
                    cues.wait(1)
                child.kill()
                child.wait()
            self._endure(strike)
        os.execv(script.command[0], script.command)

    def keep_agent(self, config: HostConfig) -> int:
        cues, cue = os.pipe()
        os.set_blocking(cues, False)
        child = os.fork() or self._be_agent(config, cue)
        while os.WIFSTOPPED(status := os.waitpid(child, os.WUNTRACED)[1]):
            try:
                due = self._take(*json.loads(os.read(cues, 4096)))
            except BlockingIOError:
                continue  # Someone else stopped it.
            for strike in due:
                if strike.action == "kill":
                    _kill(child)
                if strike.action == "kill" and strike.for_s is None:
                    self._log(strike.action, strike)
                    return 0
                self._endure(strike)
                if strike.for_s is None:
                    _kill(child)
                    return 0
                if strike.action == "kill":
                    child = os.fork() or self._be_agent(config, cue)
            os.kill(child, signal.SIGCONT)
        code = os.waitstatus_to_exitcode(status)
        return code if code >= 0 else 128 - code

    def _be_agent(self, config: HostConfig, cue: int) -> NoReturn:
        def entering(link: str, round: int) -> None:
            # Stopping here makes a fault strike at its round exactly, however fast rounds go.
            if due := self._take(link, round):
                os.write(cue, json.dumps([link, round]).encode())
                os.kill(os.getpid(), signal.SIGSTOP)
                # systemd wakes a process to stop it, and a link that is gone must do no more.
                if any(strike.for_s is None for strike in due):
                    raise RunError("The run has ended while this agent was paused.")

        code = 1
        try:
            serve(config, entering)
            code = 0
        except BethemeshError as error:
            print(f"Error: {error}", file=sys.stderr)
            code = error.exit_code
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(code)

    def _take(self, link: str, round: int) -> list[Strike]:
        due = [each for each in self._pending if each.link == link and each.at_round <= round]
        for each in due:
            self._pending.remove(each)
        return due

    def _endure(self, strike: Strike) -> None:
        self._log(strike.action, strike)
        time.sleep(strike.for_s or self._script.limit_s)
        if strike.for_s is not None:
            self._log("healed", strike, strike.action)

    def _log(self, kind: str, strike: Strike, detail: str | None = None) -> None:
        now = round(time.monotonic() - self._began, 4)
        event = Event(link=strike.link, round=strike.at_round, time_s=now, kind=kind, detail=detail)
        with self._script.log.open("a", encoding="utf-8") as file:
            file.write(event.model_dump_json() + "\n")


def _kill(child: int) -> None:
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)


def main(path: Path) -> int:
    script = Script.model_validate_json(path.read_bytes())
    try:
        if script.command:
            return Saboteur(script).keep_broker()
        return Saboteur(script).keep_agent(read_host_config(path.with_name("config.json")))
    except BethemeshError as error:
        print(f"Error: {error}", file=sys.stderr)
        return error.exit_code


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
