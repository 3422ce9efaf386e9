"""A bundle that `deploy pi` wrote, as a later run needs it."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from bethemesh import __version__
from bethemesh.coordinator.status import Roster
from bethemesh.deploy.access import COORDINATOR
from bethemesh.deploy.writers.inventory import Inventory
from bethemesh.deploy.writers.source import own_code
from bethemesh.errors import InputError
from bethemesh.planning.plan import Plan, make_plan, plan_on_radios
from bethemesh.runfolder.files import read_json
from bethemesh.topology.model import Topology

_AGAIN = "Write a new one with `bethemesh deploy pi`, and install it."


class _Host(BaseModel):
    folder: Path
    wheels: str | None


class _Manifest(BaseModel):
    """bundle.json"""

    run: str
    code: str
    inventory: Inventory
    radio: str | None
    hosts: dict[str, _Host]


def read_manifest(path: Path) -> _Manifest:
    if not (file := path / "bundle.json").is_file():
        raise InputError(
            f"{path} has no bundle.json. Give a folder that `bethemesh deploy pi` wrote."
        )
    found = read_json(file)
    if isinstance(found, dict) and found.get("version") != __version__:
        raise InputError(f"{path} is a bundle of another version of bethemesh. {_AGAIN}")
    try:
        return _Manifest.model_validate(found)
    except ValidationError:
        raise InputError(f"{file} is damaged. {_AGAIN}") from None


class Bundle:
    def __init__(self, path: Path) -> None:
        self.path, manifest = path.absolute(), read_manifest(path)
        self.run, self.inventory, self.radio = manifest.run, manifest.inventory, manifest.radio
        if self.inventory.broker is None:
            raise InputError(
                f"{path} uses a broker of yours, whose ACL cannot be changed from here for another "
                "run. Write a bundle for that run."
            )
        self.broker_host = self.inventory.broker
        if not Path(self.inventory.source).exists():
            raise InputError(
                f"{path} was made for the inventory {self.inventory.source}, which is gone. "
                f'If it has moved, correct "source" in {path / "bundle.json"}.'
            )
        self.update = code if (code := own_code()).digest != manifest.code else None
        """Our own source, if it is no longer what the hosts have."""
        self.equipped = [name for name, host in manifest.hosts.items() if host.wheels]
        """The hosts on which bethemesh is installed."""
        self.roster = Roster.read(self.path)
        own = manifest.hosts[self.inventory.coordinator].folder / "etc" / COORDINATOR
        self.coordinator_folder = self.path / own

    def plan(self, topology: Topology, **options: Any) -> Plan:
        """Like `make_plan`. Hosts that have radios get an emulated air only if it is asked for."""
        on_radios = self.radio and not options.get("air")
        return (plan_on_radios if on_radios else make_plan)(topology, **options)

    def hosts_for(self, links: Collection[str]) -> Inventory:
        """Return the inventory for another topology. A pin holds only for a link that it has.

        If every host has pins, all of them share the links that are left. A host that the user
        gave no links gets none.
        """
        known = self.inventory
        agents = tuple(name for name in known.agents if known.hosts[name].pinned != ())
        pins = {
            name: tuple(link for link in known.hosts[name].pinned or () if link in links)
            for name in agents
        }
        pinned = {link for own in pins.values() for link in own}
        if all(pins.values()):
            rest = [link for link in links if link not in pinned]
            for place, name in enumerate(agents):
                pins[name] += tuple(rest[place :: len(agents)])
        hosts = {name: replace(known.hosts[name], pinned=pins[name] or None) for name in agents}
        return replace(known, hosts=hosts, agents=agents)
