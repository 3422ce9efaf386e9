"""Runs a plan on processes, and tidies up however that ends."""

from contextlib import suppress

from bethemesh.engines.mqtt.launcher import Launcher, NotStartedError
from bethemesh.engines.mqtt.processes import Processes
from bethemesh.engines.mqtt.salvage import remove_journals, salvage
from bethemesh.engines.mqtt.wiring import Wiring
from bethemesh.engines.watcher import INTERRUPTED, Outcome, Watcher
from bethemesh.errors import BethemeshError, RunError
from bethemesh.planning.plan import Plan
from bethemesh.runfolder.folder import RunFolder


def run_mqtt(
    plan: Plan, folder: RunFolder, watcher: Watcher, wiring: Wiring, processes: Processes | None
) -> Outcome:
    """Ctrl-C keeps the trace so far."""
    launcher = None
    try:
        with processes or Processes() as processes:
            processes.load(plan.settings.algorithm)
            try:
                launcher = Launcher(plan, folder, processes, wiring, watcher)
            except BethemeshError as error:
                raise NotStartedError(error) from None
            try:
                problem = launcher.run()
            except RunError as error:
                problem = str(error)
            except KeyboardInterrupt:
                problem = INTERRUPTED
            with suppress(RunError):
                launcher.stop_coordinator()
    finally:
        if launcher and not launcher.stored and (rows := salvage(folder, launcher.pids)):
            folder.log_fault("salvaged", None, 0, 0.0, rows)
        remove_journals(folder)
    return Outcome(problem, launcher.timing)
