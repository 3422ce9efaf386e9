"""The setup step of a Compose project, which runs in a container of its own at every `up`."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from bethemesh.coordinator.status import Roster
from bethemesh.deploy.access import (
    AIR,
    COORDINATOR,
    acl,
    new_password,
    password_file,
    write_private,
)
from bethemesh.deploy.deployment import (
    PAGE_PORT,
    AirConfig,
    CoordinatorConfig,
    Process,
    Recipe,
    into_processes,
    served_processes,
)
from bethemesh.deploy.runtime.attendance import HOME, is_attended
from bethemesh.errors import InputError, RunError, counted, listing
from bethemesh.planning.network import plan_of
from bethemesh.planning.plan import Plan
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.model import Model
from bethemesh.runfolder.files import read_json
from bethemesh.runfolder.folder import new_run_id
from bethemesh.runfolder.network import Network

_VOLUMES = Path("/volumes")
# Relative to /, so that the paths in the log are also right from the project's folder on the host.
_RESULTS = Path("runs/compose")


def set_up() -> str:
    """Prepare the container's mounts for the plan in its environment, and say what was done."""
    _claim(f"{os.getuid()}:{os.getgid()}", [*_VOLUMES.iterdir(), _RESULTS])
    _share_results(Path("/host/owned-by-user").stat())
    port = os.environ["BETHEMESH_PORT"]
    if operator := os.environ.get("BETHEMESH_OPERATOR"):
        return fill_served_volumes(_VOLUMES, _RESULTS, Network.read(Path("/host")), port, operator)
    recipe = Recipe(
        **{part: os.environ[f"BETHEMESH_{part.upper()}"] for part in Recipe.model_fields}
    )
    return fill_volumes(_VOLUMES, _RESULTS, recipe, port)


def fill_volumes(volumes: Path, results: Path, recipe: Recipe, port: str) -> str:
    """Begin a new run, unless one of the same recipe is under way."""
    if run := _run_under_way(volumes, recipe):
        return f"Run {run} is under way. Services that had stopped rejoin it."

    plan, run = recipe.plan(), new_run_id()
    processes = into_processes(plan.links, plan.settings.links_per_process)
    _admit(volumes, plan, run, processes)
    if plan.settings.air:
        _configure(volumes / AIR, AirConfig(run=run, broker=_login(AIR), recipe=recipe))
    for process in processes:
        _begin(volumes, plan, run, process)
    _configure(volumes / COORDINATOR, _coordinator(run, recipe, results, port))
    return f"Run {run}: {plan.settings.algorithm} on {counted(len(plan.links), 'link')}."


def fill_served_volumes(
    volumes: Path, results: Path, network: Network, port: str, operator: str
) -> str:
    """Configure only the services that are new, since a new configuration restarts a service.

    `operator` is that user's line of the password file.
    """
    plan, run, processes = plan_of(network), network.run, served_processes(network)
    _admit(volumes, plan, run, processes, operator)
    if plan.settings.air:
        _configure(volumes / AIR, AirConfig(run=run, broker=_login(AIR), recipe=network))
    for process in processes:
        if _run_of(volumes / process.name) != run:
            _begin(volumes, plan, run, process)
    if _run_of(volumes / COORDINATOR) != run:
        _configure(volumes / COORDINATOR, _coordinator(run, network, results, port))
    return f"Serving {run}: {plan.settings.algorithm} on {counted(len(plan.links), 'link')}."


def _admit(
    volumes: Path, plan: Plan, run: str, processes: Sequence[Process], operator: str = ""
) -> None:
    """Give each service a password, and the broker its ACL."""
    with_air = plan.settings.air is not None
    if plan.settings.feedback and not with_air:
        raise InputError(
            "Containers have no radios, so feedback needs an emulated air. "
            "Write docker-compose.yml again with `bethemesh deploy compose --feedback`."
        )
    users = [COORDINATOR, *[AIR] * with_air, *(process.name for process in processes)]
    if lacking := [user for user in users if not (volumes / user).is_dir()]:
        raise InputError(
            f"docker-compose.yml has no service {listing(lacking)}, which its topology needs. "
            f"Write the file again with `bethemesh {'apply' if operator else 'deploy compose'}`."
        )

    # Passwords last as long as their volumes, so a broker that is still running stays right.
    for user in users:
        if not (volumes / user / "password").exists():
            write_private(volumes / user / "password", new_password())
    passwords = {user: (volumes / user / "password").read_text() for user in users}
    write_private(volumes / "broker" / "passwords", password_file(passwords) + operator)
    write_private(
        volumes / "broker" / "acl", acl(processes, with_air=with_air, served=bool(operator))
    )
    places = {
        k: process.name for process in processes for k in process.ids if k in plan.topology.index
    }
    roster = Roster(run=run, broker=_login(COORDINATOR), places=places)
    write_private(volumes / COORDINATOR / "status.json", roster.model_dump_json(indent=1))


def _begin(volumes: Path, plan: Plan, run: str, process: Process) -> None:
    shutil.rmtree(volumes / process.name / "state", ignore_errors=True)
    config = process.config(plan, run, _login(process.name), HOME / "state")
    _configure(volumes / process.name, config)


def _coordinator(run: str, recipe: Recipe | Network, results: Path, port: str) -> CoordinatorConfig:
    return CoordinatorConfig(
        run=run,
        broker=_login(COORDINATOR),
        recipe=recipe,
        out=results / run,
        page=("0.0.0.0", PAGE_PORT),
        page_url=f"http://127.0.0.1:{port}/",
    )


def _configure(volume: Path, config: Model) -> None:
    write_private(volume / "config.json", config.model_dump_json(indent=1))


def _run_of(volume: Path) -> str | None:
    path = volume / "config.json"
    return read_json(path)["run"] if path.exists() else None


def _login(user: str) -> Broker:
    return Broker(host="broker", username=user, password_file=HOME / "password")


def _run_under_way(volumes: Path, recipe: Recipe) -> str | None:
    try:
        saved = (volumes / COORDINATOR / "config.json").read_bytes()
        last = CoordinatorConfig.model_validate_json(saved)
    except (FileNotFoundError, ValidationError):
        return None
    unfinished = last.out.is_dir() and not (last.out / "result.json").exists()
    if last.recipe == recipe and unfinished and any(map(is_attended, volumes.iterdir())):
        return last.run
    return None


def _share_results(user: os.stat_result) -> None:
    """Let the coordinator write results, and the project's owner change and delete them.

    The folder stays ours. Everything in it inherits the owner's group, which may write.
    """
    _RESULTS.chmod(0o2775)
    _claim(f":{user.st_gid}", [_RESULTS])
    runs = Path("/host/runs")
    if runs.stat().st_uid == 0:
        _claim(f"{user.st_uid}:{user.st_gid}", [runs])


def _claim(owner: str, paths: Sequence[Path]) -> None:
    done = subprocess.run(["claim", owner, *paths], capture_output=True, text=True, check=False)
    if done.returncode:
        raise RunError(
            f"{done.stderr.strip()}. Keep the project on a file system that allows chown."
        )
