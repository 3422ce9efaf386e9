"""The systemd services of one run on a testbed, with the files of each."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bethemesh.agent.config import HostConfig
from bethemesh.agent.radio.options import check_radio
from bethemesh.deploy.access import keeping_orders, new_password, password_file, write_private
from bethemesh.deploy.deployment import Process, into_processes
from bethemesh.deploy.writers.inventory import Inventory, place
from bethemesh.deploy.writers.source import FILES
from bethemesh.planning.plan import Plan
from bethemesh.protocol.broker import Broker

ETC = Path("/etc/bethemesh")
STATE = Path("/var/lib/bethemesh")
PYTHON = "/opt/bethemesh/venv/bin/python"


@dataclass(frozen=True)
class Service:
    """One systemd unit, and the files in its folder under /etc/bethemesh."""

    name: str
    command: str
    files: Mapping[str, str]
    algorithm_folder: str

    @property
    def unit(self) -> str:
        return f"bethemesh-{self.name}.service"

    @property
    def unit_file(self) -> str:
        return _fill(
            "unit.service", name=self.name, command=self.command, algorithm=self.algorithm_folder
        )

    def write(self, host_folder: Path) -> None:
        """Put it among a host's files in a bundle."""
        for name, text in self.files.items():
            write_private(host_folder / "etc" / self.name / name, text)
        write_private(host_folder / "units" / self.unit, self.unit_file)


def processes_by_host(plan: Plan, inventory: Inventory) -> dict[str, list[Process]]:
    links = {link.id: link for link in plan.links}
    return {
        host: into_processes([links[link] for link in own], plan.settings.links_per_process)
        for host, own in place(plan.topology.ids, inventory).items()
    }


class Services:
    """Places a plan's processes on the hosts, and gives each a new password.

    `prefix` keeps these services and their folders apart from those of another run. A served
    network brings its own `processes`, by host.
    """

    def __init__(
        self,
        plan: Plan,
        inventory: Inventory,
        run: str,
        broker: Broker,
        ca: str,
        prefix: str = "",
        radio: str | None = None,
        processes: Mapping[str, list[Process]] | None = None,
    ) -> None:
        self.processes = processes or processes_by_host(plan, inventory)
        self.placement = {
            host: [link for each in own for link in each.ids if link in plan.topology.index]
            for host, own in self.processes.items()
        }
        self.everyone = [process for own in self.processes.values() for process in own]
        self.passwords = {process.name: new_password() for process in self.everyone}
        self._plan, self._inventory, self._run = plan, inventory, run
        self._broker, self._ca, self._prefix = broker, ca, prefix
        self._radio = radio
        # A file with a relative path is in each service's own folder, where no two can clash.
        self._has_own_file = bool(radio and re.match(r"file:[^/]", radio))
        sharers = (
            [each.ids for each in self.everyone] if self._has_own_file else self.placement.values()
        )
        for own in filter(None, sharers):
            check_radio(radio, list(own), plan.settings.feedback and not plan.settings.air)

    @cached_property
    def places(self) -> dict[str, str]:
        """Each link's host, in the topology's order."""
        hosted = {link: host for host, own in self.placement.items() for link in own}
        return {link: hosted[link] for link in self._plan.topology.ids}

    def folder(self, name: str) -> Path:
        return ETC / f"{self._prefix}{name}"

    def broker(self, acl: str) -> Service:
        """Its certificate and key are for the caller to add."""
        listener = f"{self._broker.port} {self._inventory.listen or ''}".strip()
        folder = self.folder("broker")
        config = _fill("mosquitto.conf", listener=listener, folder=str(folder))
        if self._plan.settings.serve:
            config = keeping_orders(config, STATE / folder.name)
        files = {
            "mosquitto.conf": config,
            "passwords": password_file(self.passwords),
            "acl": acl,
        }
        return self._service("broker", f"/usr/sbin/mosquitto -c {folder}/mosquitto.conf", files)

    def config(self, process: Process) -> HostConfig:
        login = self.login(process.name, self.folder(process.name))
        state, radio = STATE / self.folder(process.name).name, self._radio
        if radio and self._has_own_file:
            radio = radio.replace("file:", f"file:{state}/", 1)
        config = process.config(self._plan, self._run, login, state)
        return config.model_copy(update={"radio": radio})

    def agent(self, process: Process) -> Service:
        config = self.config(process).model_dump_json(indent=1)
        return self.client(process.name, "bethemesh.agent", config)

    def client(self, user: str, module: str, config: str) -> Service:
        command = f"{PYTHON} -m {module} {self.folder(user)}/config.json"
        return self._service(user, command, {"config.json": config, **self.credentials(user)})

    def credentials(self, user: str) -> dict[str, str]:
        return {"password": self.passwords[user], **({"ca.crt": self._ca} if self._ca else {})}

    def login(self, user: str, folder: Path) -> Broker:
        """Return the broker as a user reaches it whose credentials lie in `folder`."""
        files = {"password_file": folder / "password", "ca_file": self._ca and folder / "ca.crt"}
        return self._broker.model_copy(
            update={"username": user, **{key: path or None for key, path in files.items()}}
        )

    def _service(self, name: str, command: str, files: Mapping[str, str]) -> Service:
        algorithm = f"/opt/bethemesh/{self._prefix}algorithm"
        return Service(self.folder(name).name, command, files, algorithm)


def _fill(template: str, **values: str) -> str:
    return (FILES / "testbed" / template).read_text(encoding="utf-8").format(**values)
