"""Writes a testbed's bundle: each host's files, the wheels, and the playbook that installs them."""

import json
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bethemesh.coordinator.status import Roster
from bethemesh.deploy.access import (
    COORDINATOR,
    STATUS,
    acl,
    new_certificates,
    new_password,
    password_file,
    write_private,
)
from bethemesh.deploy.deployment import (
    PAGE_PORT,
    CoordinatorConfig,
    Process,
    Recipe,
    into_processes,
)
from bethemesh.deploy.writers.inventory import Inventory, check_path, place
from bethemesh.deploy.writers.source import FILES, Target, new_bundle, write_wheels
from bethemesh.planning.plan import Plan
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.topics import escape

BROKER_PORT = 8883

_ETC = Path("/etc/bethemesh")
_STATE = Path("/var/lib/bethemesh")
_PYTHON = "/opt/bethemesh/venv/bin/python"


@dataclass(frozen=True)
class Service:
    """One systemd unit, and the files in its folder under /etc/bethemesh."""

    name: str
    command: str
    files: Mapping[str, str]

    @property
    def unit(self) -> str:
        return f"bethemesh-{self.name}.service"


class Testbed:
    """One run on one inventory, with credentials and a CA of its own."""

    def __init__(self, plan: Plan, inventory: Inventory, run: str, port: int = BROKER_PORT) -> None:
        self.placement = place(plan.topology.ids, inventory)
        self._plan = plan
        self._inventory = inventory
        self._run = run
        self._port = port
        links = {link.id: link for link in plan.links}
        self._processes = {
            host: into_processes([links[link] for link in own], plan.settings.links_per_process)
            for host, own in self.placement.items()
        }
        self._everyone = [process for own in self._processes.values() for process in own]
        users = [COORDINATOR, STATUS, *(process.name for process in self._everyone)]
        self._passwords = {user: new_password() for user in users}
        self._certificates = new_certificates(inventory.address)

    def write(self, folder: Path) -> None:
        """Fill a new or empty folder. It holds secrets, so Git is told to ignore it."""
        check_path(folder)
        with new_bundle(folder, ".gitignore"):
            self.write_files(folder)
            targets = filter(None, map(self.target, self._inventory.hosts))
            write_wheels(folder / "wheels", sorted(set(targets)))

    def write_files(self, folder: Path) -> None:
        """Write everything but the wheels."""
        (folder / ".gitignore").write_text("*\n")
        for name in ("playbook.yml", "retire.yml"):
            shutil.copy(FILES / "testbed" / name, folder)
        hosts = {host: self._write_host(folder, host) for host in self._inventory.hosts}
        manifest = {"format": 1, "run": self._run, "hosts": hosts}
        (folder / "bundle.json").write_text(json.dumps(manifest, indent=1) + "\n")

        hosted = {link: host for host, own in self.placement.items() for link in own}
        places = {link: hosted[link] for link in self._plan.topology.ids}
        roster = Roster(run=self._run, broker=self._login(STATUS, Path(STATUS)), places=places)
        write_private(folder / "status.json", roster.model_dump_json(indent=1))
        for name, text in self._credentials(STATUS).items():
            write_private(folder / STATUS / name, text)

    def services(self, host: str) -> list[Service]:
        """Return what a host runs, in the order in which it is best started."""
        return [
            *([self._broker()] if host == self._inventory.broker else []),
            *([self._coordinator()] if host == self._inventory.coordinator else []),
            *map(self._agent, self._processes.get(host, ())),
        ]

    def target(self, host: str) -> Target | None:
        """Return which wheels a host needs, if any."""
        known, coordinates = self._inventory.hosts[host], host == self._inventory.coordinator
        if coordinates or self._processes.get(host):
            return Target(known.machine, known.python, coordinates)
        return None

    def _write_host(self, bundle: Path, host: str) -> dict[str, Any]:
        """Write a host's own files, and return what the playbook needs to know of it."""
        folder, services = Path("hosts", escape(host)), self.services(host)
        for service in services:
            for name, text in service.files.items():
                write_private(bundle / folder / "etc" / service.name / name, text)
            unit = _fill("unit.service", name=service.name, command=service.command)
            write_private(bundle / folder / "units" / service.unit, unit)
        target = self.target(host)
        return {
            "folder": folder.as_posix(),
            "units": [service.unit for service in services],
            "broker": host == self._inventory.broker,
            "wheels": target and f"wheels/{target}.tar",
            "system": target and [target.machine, target.python],
        }

    def _broker(self) -> Service:
        listener = f"{self._port} {self._inventory.listen or ''}".strip()
        files = {
            "mosquitto.conf": _fill("mosquitto.conf", listener=listener),
            "passwords": password_file(self._passwords),
            "acl": acl(self._everyone),
            "broker.crt": self._certificates.broker,
            "broker.key": self._certificates.broker_key,
        }
        return Service("broker", f"/usr/sbin/mosquitto -c {_ETC}/broker/mosquitto.conf", files)

    def _coordinator(self) -> Service:
        config = CoordinatorConfig(
            run=self._run,
            broker=self._login(COORDINATOR, _ETC / COORDINATOR),
            recipe=Recipe.of(self._plan),
            out=_STATE / COORDINATOR / self._run,
            page=("127.0.0.1", PAGE_PORT),
            page_url=f"http://127.0.0.1:{PAGE_PORT}/",
        )
        return self._client(COORDINATOR, "bethemesh deploy coordinator", config.model_dump_json())

    def _agent(self, process: Process) -> Service:
        name = process.name
        login = self._login(name, _ETC / name)
        config = process.config(self._plan, self._run, login, _STATE / name)
        return self._client(name, "bethemesh.agent", config.model_dump_json(indent=1))

    def _client(self, user: str, module: str, config: str) -> Service:
        command = f"{_PYTHON} -m {module} {_ETC / user}/config.json"
        return Service(user, command, {"config.json": config, **self._credentials(user)})

    def _credentials(self, user: str) -> dict[str, str]:
        return {"password": self._passwords[user], "ca.crt": self._certificates.ca}

    def _login(self, user: str, folder: Path) -> Broker:
        return Broker(
            host=self._inventory.address,
            port=self._port,
            tls=True,
            username=user,
            password_file=folder / "password",
            ca_file=folder / "ca.crt",
        )


def _fill(template: str, **values: str) -> str:
    return (FILES / "testbed" / template).read_text(encoding="utf-8").format(**values)
