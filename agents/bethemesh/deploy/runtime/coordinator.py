"""The coordinator of a deployment, which Docker or systemd may restart at any time."""

import signal
from collections.abc import Callable
from pathlib import Path

from bethemesh.agent.loop import run_loop
from bethemesh.deploy.deployment import CoordinatorConfig
from bethemesh.deploy.runtime.attendance import attend
from bethemesh.engines.oversee import oversee, oversee_service
from bethemesh.engines.served.folder import new_folder
from bethemesh.runfolder.files import read_json
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.network import NETWORK_FILE, Network
from bethemesh.runfolder.result import RunResult


def coordinate(path: Path, in_container: bool, show: Callable[[RunResult], None]) -> None:
    """Collect the run, or what is left of it, then serve the live page until SIGTERM."""
    if in_container:
        attend(path)
    config = CoordinatorConfig.checked(read_json(path), str(path))

    def announce(_: str | None) -> None:
        print(f"Collecting run {config.run} into {config.out}.")
        print(f"Live page: {config.page_url}")

    if isinstance(config.recipe, Network):
        is_begun = (config.out / NETWORK_FILE).exists()
        if is_begun and Network.read(config.out).version < config.recipe.version:
            config.recipe.write(config.out)
        url = config.broker.url
        folder = RunFolder(config.out) if is_begun else new_folder(config.recipe, config.out, url)
        show(run_loop(oversee_service(folder, config.broker, config.page, announce)))
        return
    result_path = config.out / "result.json"
    if result_path.exists() and (result := RunFolder(config.out).result()) and not result.problem:
        print(f"Run {config.run} has already finished. Its results are in {config.out}.")
        if not in_container:
            # Were the unit to end, every play would find it stopped and start it again.
            signal.pause()
        return
    folder = config.recipe.plan().new_or_resumed_folder(config.out, config.broker.url, config.run)
    # Others take this file to mean that the run is over. The trace that it summed up stays.
    result_path.unlink(missing_ok=True)
    run_loop(oversee(folder, config.broker, config.page, announce, show, stay=True))
