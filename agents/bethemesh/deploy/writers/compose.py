"""Writes a Compose project: a broker, a coordinator, and a container for each agent process."""

import json
import shutil
from collections.abc import Mapping, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bethemesh import __version__
from bethemesh.algorithms.code import code_of
from bethemesh.coordinator.status import Roster
from bethemesh.deploy.access import (
    OPERATOR,
    OPERATOR_FILE,
    acl,
    keeping_orders,
    new_password,
    password_file,
    write_private,
)
from bethemesh.deploy.deployment import PAGE_PORT, Process, Recipe, into_processes, served_processes
from bethemesh.deploy.writers.source import FILES, new_bundle, write_source
from bethemesh.engines.mqtt.embedded import free_ports
from bethemesh.errors import InputError
from bethemesh.planning.network import first_network
from bethemesh.planning.plan import Plan
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.settings import RunSettings
from bethemesh.runfolder.files import read_json, write_whole
from bethemesh.runfolder.folder import new_run_id
from bethemesh.runfolder.network import Network

WATCHABLE_PERIOD_S = 0.05
"""BUM's thousand rounds then take under a minute."""

# Linux refuses to start a process with an environment variable above 128 KiB.
_MAX_VARIABLE_BYTES = 127 << 10
_CONSTANTS = Path(OPERATOR, "project.json")


def compose_file(plan: Plan) -> str:
    """Return docker-compose.yml, which holds the whole plan and no secret."""
    recipe = Recipe.of(plan).model_dump()
    for part, text in recipe.items():
        if len(text.encode()) > _MAX_VARIABLE_BYTES:
            raise InputError(
                f"The {part} takes {len(text.encode()) >> 10} KiB, and a compose file can pass on "
                f"only {_MAX_VARIABLE_BYTES >> 10}. Use `bethemesh run` or `bethemesh deploy pi`."
            )
    processes = into_processes(plan.links, plan.settings.links_per_process)
    return _render(plan.settings, processes, recipe, _images(plan.settings), served=None)


def write_project(plan: Plan, folder: Path) -> None:
    """Fill a new or empty folder with the compose file and all that its images are built from."""
    first = first_network(plan, new_run_id()) if plan.settings.serve else compose_file(plan)
    with new_bundle(folder, "docker-compose.yml"):
        if isinstance(first, Network):
            _write_service(folder, first)
        else:
            (folder / "docker-compose.yml").write_text(first, encoding="utf-8")
        shutil.copy(FILES / "image" / "Dockerfile", folder)
        shutil.copy(FILES / "image" / "dockerignore", folder / ".dockerignore")
        shutil.copytree(FILES / "image" / "broker", folder / "broker")
        write_source(folder, code_of(plan.settings.algorithm))


def write_served_file(folder: Path, network: Network) -> None:
    """Write the compose file, in which only the entries of links that come or go ever differ."""
    constants, processes = read_json(folder / _CONSTANTS), served_processes(network)
    roster = Roster.read(folder, OPERATOR_FILE)
    variables, served = {"operator": constants["login"]}, {"port": roster.broker.port}
    text = _render(network.settings, processes, variables, constants["images"], served)
    write_whole(folder / "docker-compose.yml", text)
    login = roster.broker.model_copy(update={"password_file": Path(OPERATOR, "password")})
    places = {link: process.name for process in processes for link in process.ids}
    Roster(run=network.run, broker=login, places=places).write(folder)


def _write_service(folder: Path, network: Network) -> None:
    password, secret = new_password(), Path(OPERATOR, "password")
    write_private(folder / secret, password)
    write_private(folder / OPERATOR / ".gitignore", "*\n")
    constants = {"login": password_file({OPERATOR: password}), "images": _images(network.settings)}
    write_private(folder / _CONSTANTS, json.dumps(constants))
    login = Broker(host="127.0.0.1", port=free_ports(1)[0], username=OPERATOR, password_file=secret)
    roster = Roster(run=network.run, broker=login)
    write_private(folder / OPERATOR_FILE, roster.model_dump_json(indent=1))
    usual = (FILES / "image" / "broker" / "mosquitto.conf").read_text(encoding="utf-8")
    # Without its comments, which speak of a broker that stores nothing and has no port.
    lines = [line for line in usual.splitlines(keepends=True) if line.strip() and line[0] != "#"]
    config = folder / "mosquitto.conf"
    config.write_text(keeping_orders("".join(lines), Path("/var/lib/orders")), encoding="utf-8")
    config.chmod(0o644)
    network.write(folder)
    write_served_file(folder, network)


def _images(settings: RunSettings) -> dict[str, str]:
    """Projects share their images, except those that hold a user's algorithm."""
    code = code_of(settings.algorithm)
    return {"version": __version__, "tag": f"{__version__}-{code.digest}" if code else __version__}


def _render(
    settings: RunSettings,
    processes: Sequence[Process],
    variables: Mapping[str, str],
    images: Mapping[str, str],
    served: Mapping[str, Any] | None,
) -> str:
    templates = Environment(
        loader=FileSystemLoader(FILES),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    access = acl(processes, with_air=bool(settings.air), served=settings.serve)
    return templates.get_template("docker-compose.yml.j2").render(
        **images,
        page_port=PAGE_PORT,
        # Compose substitutes variables everywhere, and `$$` is its way to write a dollar.
        recipe={part: text.replace("$", "$$") for part, text in variables.items()},
        agents={each.name: json.dumps(each.ids) for each in processes},
        air=settings.air,
        access=sha256(access.encode()).hexdigest()[:16],
        served=served,
    )
