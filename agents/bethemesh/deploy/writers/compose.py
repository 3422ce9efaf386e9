"""Writes a Compose project: a broker, a coordinator, and a container for each agent process."""

import json
import shutil
from hashlib import sha256
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bethemesh import __version__
from bethemesh.algorithms.code import code_of
from bethemesh.deploy.access import acl
from bethemesh.deploy.deployment import PAGE_PORT, Recipe, into_processes
from bethemesh.deploy.writers.source import FILES, new_bundle, write_source
from bethemesh.errors import InputError
from bethemesh.planning.plan import Plan

WATCHABLE_PERIOD_S = 0.05
"""BUM's thousand rounds then take under a minute."""

# Linux refuses to start a process with an environment variable above 128 KiB.
_MAX_VARIABLE_BYTES = 127 << 10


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
    code = code_of(plan.settings.algorithm)
    templates = Environment(
        loader=FileSystemLoader(FILES),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return templates.get_template("docker-compose.yml.j2").render(
        version=__version__,
        # Projects share their images, except those that hold a user's algorithm.
        tag=f"{__version__}-{code.digest}" if code else __version__,
        page_port=PAGE_PORT,
        # Compose substitutes variables everywhere, and `$$` is its way to write a dollar.
        recipe={part: text.replace("$", "$$") for part, text in recipe.items()},
        agents={each.name: json.dumps(each.ids) for each in processes},
        air=plan.settings.air,
        access=sha256(acl(processes, with_air=bool(plan.settings.air)).encode()).hexdigest()[:16],
    )


def write_project(plan: Plan, folder: Path) -> None:
    """Fill a new or empty folder with the compose file and all that its images are built from."""
    text = compose_file(plan)
    with new_bundle(folder, "docker-compose.yml"):
        (folder / "docker-compose.yml").write_text(text, encoding="utf-8")
        shutil.copy(FILES / "image" / "Dockerfile", folder)
        shutil.copy(FILES / "image" / "dockerignore", folder / ".dockerignore")
        shutil.copytree(FILES / "image" / "broker", folder / "broker")
        write_source(folder, code_of(plan.settings.algorithm))
