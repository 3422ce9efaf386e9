"""Serves a folder's network until it is told to stop, and leaves an ordinary run folder."""

from collections.abc import Callable
from contextlib import suppress

from bethemesh.engines.conclude import conclude
from bethemesh.engines.mqtt.launcher import NotStartedError
from bethemesh.engines.mqtt.processes import Processes
from bethemesh.engines.mqtt.salvage import salvage
from bethemesh.engines.mqtt.wiring import Wiring
from bethemesh.engines.served.folder import holding
from bethemesh.engines.served.supervisor import Supervisor
from bethemesh.engines.watcher import Watcher
from bethemesh.errors import InputError, RunError
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult, Timing


def serve_folder(
    folder: RunFolder, wiring: Wiring, watcher: Watcher, should_stop: Callable[[], bool]
) -> RunResult:
    folder.journal_dir.mkdir(exist_ok=True)
    with holding(folder.journal_dir) as is_ours:
        if not is_ours:
            raise InputError(f"{folder.path} is already being served.")
        problem = None
        try:
            with Processes() as processes:
                processes.load(folder.settings.algorithm)
                supervisor = Supervisor(folder, processes, wiring, watcher)
                try:
                    supervisor.run(should_stop)
                except RunError as error:
                    problem = str(error)
                with suppress(RunError):
                    supervisor.stop()
        except NotStartedError as refusal:
            folder.discard_if_empty()
            raise refusal.cause from None
        finally:
            (folder.path / "status.json").unlink(missing_ok=True)
        # The coordinator has followed the changes of the topology.
        folder = RunFolder(folder.path)
        salvage(folder, {})
        return conclude(folder, problem, Timing())
