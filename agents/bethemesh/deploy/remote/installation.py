"""Brings a served bundle, and the hosts that have it installed, in line with its network."""

import json
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from bethemesh.coordinator.status import Roster
from bethemesh.deploy.access import COORDINATOR, OPERATOR, STATUS, acl, password_file, write_private
from bethemesh.deploy.deployment import Process, served_processes
from bethemesh.deploy.remote.bundle import read_manifest
from bethemesh.deploy.writers.inventory import ansible_program, read_inventory
from bethemesh.deploy.writers.services import Services
from bethemesh.errors import InputError, RunError, links_named, listing, quote
from bethemesh.planning.network import plan_of
from bethemesh.runfolder.files import read_json, write_whole
from bethemesh.runfolder.network import Network


class Installation:
    """A service that stays keeps its files, its password and its host, so nothing restarts it."""

    def __init__(self, folder: Path, tell: Callable[[str], None]) -> None:
        self._folder, self._tell = folder.absolute(), tell
        self._manifest = read_manifest(folder)
        self._roster = Roster.read(self._folder)
        self._folders = {name: self._folder / k.folder for name, k in self._manifest.hosts.items()}

    def check(self, network: Network) -> None:
        for host, own in self._services(network).processes.items():
            if new := [k for each in own if not self._home(each) for k in each.ids]:
                self._tell(f"{host} gets {links_named(new)}.")

    def provision(self, network: Network) -> None:
        services, inventory = self._services(network), self._manifest.inventory
        record = read_json(self._folder / "bundle.json")
        # A host that an earlier attempt did not reach is still to do.
        pending = set(record.get("pending", ()))
        for host, folder in self._folders.items():
            agents = {each.name: services.agent(each) for each in services.processes.get(host, ())}
            for stale in [k for k in folder.glob("etc/link*") if k.name not in agents]:
                shutil.rmtree(stale)
                (folder / "units" / f"bethemesh-{stale.name}.service").unlink(missing_ok=True)
            for name, service in agents.items():
                if not (folder / "units" / service.unit).exists():
                    service.write(folder)
                services.passwords[name] = (folder / "etc" / name / "password").read_text()
            units = record["hosts"][host]["units"]
            kept = [unit for unit in units if not unit.startswith("bethemesh-link")]
            wanted = [*kept, *(service.unit for service in agents.values())]
            if set(wanted) != set(units):
                record["hosts"][host]["units"] = wanted
                pending.add(host)
        if self._write_access(services) and inventory.broker:
            pending.add(inventory.broker)
        roster = read_json(self._folder / "status.json") | {"places": services.places}
        write_private(self._folder / "status.json", json.dumps(roster, indent=1))

        self._save(record | {"pending": sorted(pending)})
        if pending:
            self._play(sorted(pending))
        self._save(record | {"pending": []})

    def _services(self, network: Network) -> Services:
        inventory, login = self._manifest.inventory, self._roster.broker
        processes: dict[str, list[Process]] = {host: [] for host in inventory.agents}
        new: list[Process] = []
        for process in served_processes(network):
            (processes[host] if (host := self._home(process)) else new).append(process)
        if new:
            self._place(new, processes, network)
        ca = login.ca_file.read_text() if login.ca_file else ""
        radio = self._manifest.radio
        return Services(plan_of(network), inventory, network.run, login, ca, "", radio, processes)

    def _home(self, process: Process) -> str | None:
        homes = (host for host, k in self._folders.items() if (k / "etc" / process.name).is_dir())
        return next(homes, None)

    def _place(self, new: list[Process], taken: dict[str, list[Process]], network: Network) -> None:
        """A new link goes where the inventory now pins it, or else to the host that has fewest."""
        known = self._manifest.inventory
        links = [*network.topology.ids, *network.hosted]
        now = read_inventory(Path(known.source), links, needs_broker=known.broker is not None)
        equipped = [host for host in known.agents if self._manifest.hosts[host].wheels]
        free = [k for k in equipped if k in now.agents and now.hosts[k].pinned is None]
        for process in new:
            pins = [k for k in now.agents if set(process.ids) & set(now.hosts[k].pinned or ())]
            if pins and pins[0] not in equipped:
                raise InputError(
                    f"{known.source} pins {links_named(process.ids)} to {quote(pins[0])}, which "
                    f"this bundle is not installed on. It has {listing(equipped)}."
                )
            if not (pins or free):
                raise InputError(
                    f"{known.source}: no host takes {links_named(process.ids)}. "
                    "Add it to one host's bethemesh_links."
                )
            host = pins[0] if pins else min(free, key=lambda name: len(taken[name]))
            taken[host].append(process)

    def _write_access(self, services: Services) -> bool:
        """Write the broker's users and ACL if they have changed, and return whether they have."""
        inventory = self._manifest.inventory
        broker = self._folders[inventory.broker] / "etc" if inventory.broker else self._folder
        rules = acl(sorted(services.everyone, key=lambda each: each.name), served=True)
        if (broker / "broker" / "acl").read_text() == rules:
            return False
        coordinator = self._folders[inventory.coordinator] / "etc"
        for user, parent in (
            (COORDINATOR, coordinator),
            (STATUS, self._folder),
            (OPERATOR, self._folder),
        ):
            services.passwords[user] = (parent / user / "password").read_text()
        write_private(broker / "broker" / "passwords", password_file(services.passwords))
        if inventory.broker is None:
            users = json.dumps(services.passwords, indent=1)
            write_private(broker / "broker" / "users.json", users)
            self._tell(f"Load the users and the ACL in {broker / 'broker'} into your broker.")
        write_private(broker / "broker" / "acl", rules)
        return True

    def _save(self, record: object) -> None:
        write_whole(self._folder / "bundle.json", json.dumps(record, indent=1) + "\n")

    def _play(self, hosts: list[str]) -> None:
        command = [
            ansible_program("ansible-playbook"),
            f"--inventory={self._manifest.inventory.source}",
            f"--extra-vars={json.dumps({'bethemesh_hosts': hosts})}",
            str(self._folder / "apply.yml"),
        ]
        if subprocess.run(
            command, stdin=subprocess.DEVNULL, stdout=sys.stderr, check=False
        ).returncode:
            raise RunError(f"Ansible could not update all of {listing(hosts)}. It says why above.")
