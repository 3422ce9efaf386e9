"""Brings the containers of a served Compose project in line with its network."""

import shutil
import subprocess
import sys
from pathlib import Path

from bethemesh.deploy.writers.compose import write_served_file
from bethemesh.errors import InputError, RunError
from bethemesh.runfolder.network import Network


class Project:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def check(self, network: Network) -> None:
        _compose()

    def provision(self, network: Network) -> None:
        """Compose replaces only the broker, whose label follows its ACL. Agents ride that out."""
        write_served_file(self._folder, network)
        command = [*_compose(), "up", "--detach", "--remove-orphans"]
        done = subprocess.run(
            command, cwd=self._folder, stdin=subprocess.DEVNULL, stdout=sys.stderr, check=False
        )
        if done.returncode:
            raise RunError(f"`{' '.join(command)}` failed in {self._folder}.")


def _compose() -> list[str]:
    if shutil.which("docker-compose"):
        return ["docker-compose"]
    if shutil.which("docker"):
        return ["docker", "compose"]
    raise InputError(
        "Changing a Compose project's links needs docker-compose, which is not on PATH."
    )
