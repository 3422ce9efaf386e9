"""Writes a testbed's bundle: each host's files, the wheels, and the playbook that installs them."""

import json
import shutil
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from bethemesh import __version__
from bethemesh.algorithms.code import code_of
from bethemesh.coordinator.status import Roster
from bethemesh.deploy.access import (
    COORDINATOR,
    OPERATOR,
    OPERATOR_FILE,
    STATUS,
    Certificates,
    acl,
    new_certificates,
    new_password,
    write_private,
)
from bethemesh.deploy.deployment import PAGE_PORT, CoordinatorConfig, Recipe, served_processes
from bethemesh.deploy.writers.inventory import Inventory, check_path
from bethemesh.deploy.writers.services import STATE, Service, Services, processes_by_host
from bethemesh.deploy.writers.source import (
    FILES,
    Target,
    needs_of,
    new_bundle,
    own_code,
    write_wheels,
)
from bethemesh.planning.network import first_network
from bethemesh.planning.plan import Plan
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.topics import escape
from bethemesh.topology.cells.files import decode, read_bytes

BROKER_PORT = 8883


class Testbed:
    """One run on one inventory, with credentials of its own.

    It also has its own broker and CA, unless `cluster` is a broker that the user has.
    """

    def __init__(
        self,
        plan: Plan,
        inventory: Inventory,
        run: str,
        port: int = BROKER_PORT,
        radio: str | None = None,
        cluster: Broker | None = None,
    ) -> None:
        self._plan = plan
        self._inventory = inventory
        self._run = run
        self._radio = radio
        self._code = code_of(plan.settings.algorithm)
        if cluster:
            ca = cluster.ca_file and decode(
                str(cluster.ca_file), read_bytes(cluster.ca_file), "utf-8", []
            )
            self._certificates = Certificates(ca or "", "", "")
        else:
            self._certificates = new_certificates(inventory.address)
        broker = cluster or Broker(host=inventory.address, port=port, tls=True)
        self._network, processes = None, None
        if plan.settings.serve:
            hosted = processes_by_host(plan, inventory)
            groups = [each.ids for own in hosted.values() for each in own]
            self._network = first_network(plan, run, groups)
            served = {each.name: each for each in served_processes(self._network)}
            processes = {host: [served[k.name] for k in own] for host, own in hosted.items()}
        ca = self._certificates.ca
        self._services = Services(plan, inventory, run, broker, ca, "", radio, processes)
        users = COORDINATOR, STATUS, *[OPERATOR] * plan.settings.serve
        self._services.passwords |= {user: new_password() for user in users}
        self.placement = self._services.placement

    def write(self, folder: Path) -> None:
        """Fill a new or empty folder. It holds secrets, so Git is told to ignore it."""
        check_path(folder)
        with new_bundle(folder, ".gitignore"):
            self.write_files(folder)
            targets = filter(None, map(self.target, self._inventory.hosts))
            write_wheels(folder / "wheels", sorted(set(targets)), needs_of(self._code))

    def write_files(self, folder: Path) -> None:
        """Write everything but the wheels."""
        (folder / ".gitignore").write_text("*\n")
        for name in ("playbook.yml", "retire.yml", *["apply.yml"] * bool(self._network)):
            shutil.copy(FILES / "testbed" / name, folder)
        if self._code:
            self._code.write(folder / "algorithm")
        inventory = replace(self._inventory, source=str(Path(self._inventory.source).absolute()))
        manifest = {
            "format": 1,
            "run": self._run,
            "version": __version__,
            "code": own_code().digest,
            "algorithm": bool(self._code and self._code.files),
            "radio": self._radio,
            "inventory": asdict(inventory),
            "hosts": {host: self._write_host(folder, host) for host in inventory.hosts},
        }
        (folder / "bundle.json").write_text(json.dumps(manifest, indent=1) + "\n")

        if inventory.broker is None:
            files, users = self._broker().files, json.dumps(self._services.passwords, indent=1)
            write_private(folder / "broker" / "users.json", users)
            for name in ("passwords", "acl"):
                write_private(folder / "broker" / name, files[name])

        self._write_login(folder, STATUS, "status.json")
        if self._network:
            self._write_login(folder, OPERATOR, OPERATOR_FILE)
            self._network.write(folder)

    def _write_login(self, folder: Path, user: str, file: str) -> None:
        login = self._services.login(user, Path(user))
        roster = Roster(run=self._run, broker=login, places=self._services.places)
        write_private(folder / file, roster.model_dump_json(indent=1))
        for name, text in self._services.credentials(user).items():
            write_private(folder / user / name, text)

    def services(self, host: str) -> list[Service]:
        """Return what a host runs, in the order in which it is best started."""
        each = self._services
        return [
            *([self._broker()] if host == self._inventory.broker else []),
            *([self._coordinator()] if host == self._inventory.coordinator else []),
            *map(each.agent, each.processes.get(host, ())),
        ]

    def target(self, host: str) -> Target | None:
        """Return which wheels a host needs, if any. A later run may give an idle host links."""
        known, coordinates = self._inventory.hosts[host], host == self._inventory.coordinator
        if coordinates or (host in self._inventory.agents and known.pinned != ()):
            return Target(known.machine, known.python, coordinates)
        return None

    def _write_host(self, bundle: Path, host: str) -> dict[str, Any]:
        """Write a host's own files, and return what the playbook needs to know of it."""
        folder, services = Path("hosts", escape(host)), self.services(host)
        for service in services:
            service.write(bundle / folder)
        target = self.target(host)
        return {
            "folder": folder.as_posix(),
            "units": [service.unit for service in services],
            "broker": host == self._inventory.broker,
            "wheels": target and f"wheels/{target}.tar",
            "system": target and [target.machine, target.python],
        }

    def _broker(self) -> Service:
        everyone = sorted(self._services.everyone, key=lambda each: each.name)
        service = self._services.broker(acl(everyone, served=bool(self._network)))
        own = {"broker.crt": self._certificates.broker, "broker.key": self._certificates.broker_key}
        return replace(service, files={**service.files, **own})

    def _coordinator(self) -> Service:
        config = CoordinatorConfig(
            run=self._run,
            broker=self._services.login(COORDINATOR, self._services.folder(COORDINATOR)),
            recipe=self._network or Recipe.of(self._plan),
            out=STATE / COORDINATOR / self._run,
            page=("127.0.0.1", PAGE_PORT),
            page_url=f"http://127.0.0.1:{PAGE_PORT}/",
        )
        module = "bethemesh deploy coordinator"
        return self._services.client(COORDINATOR, module, config.model_dump_json())
