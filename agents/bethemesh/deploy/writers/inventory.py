"""Reads an Ansible inventory, and places links on its hosts."""

import codecs
import json
import os
import re
import shutil
import subprocess
import sysconfig
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from bethemesh.errors import InputError, listing, quote, suggestion

MACHINES = ("aarch64", "armv7l", "x86_64")

_VARIABLES = tuple(
    f"bethemesh_{name}" for name in ("links", "address", "listen", "machine", "python")
)
_ROLES = ("broker", "coordinator", "agents")


@dataclass(frozen=True)
class Host:
    name: str
    machine: str = "aarch64"
    python: str = "3.11"
    pinned: tuple[str, ...] | None = None
    """The links that the user gave it. None means that it takes a share of the rest."""


@dataclass(frozen=True)
class Inventory:
    source: str
    hosts: Mapping[str, Host]
    """Those that have a role."""
    agents: tuple[str, ...]
    coordinator: str
    broker: str | None
    """None if the user has a broker elsewhere."""
    address: str
    """How the hosts reach the broker, and so the name in its certificate."""
    listen: str | None
    """The address that the broker binds to. None is all of its host's."""


def read_inventory(path: Path, links: Sequence[str], needs_broker: bool = True) -> Inventory:
    """Have Ansible itself read the inventory, so that the playbook will see the same hosts."""
    return parse_inventory(str(path), _ask_ansible(path), links, needs_broker)


def parse_inventory(
    source: str, listed: Mapping[str, Any], links: Sequence[str], needs_broker: bool = True
) -> Inventory:
    """Interpret what `ansible-inventory --list` printed."""
    variables = listed["_meta"]["hostvars"]
    groups = {role: _members(listed, role) for role in _ROLES}
    everyone = _members(listed, "all")
    if not everyone:
        raise InputError(f"{source}: there are no hosts.")
    for role in ("broker", "coordinator"):
        if len(groups[role]) > 1:
            raise InputError(f"{source}: [{role}] has {listing(groups[role])}. Keep only one.")
    coordinators = groups["coordinator"] or groups["broker"]
    if not (groups["broker"] if needs_broker else coordinators):
        role = "broker" if needs_broker else "coordinator"
        raise InputError(f"{source}: no host is in the group [{role}]. Put exactly one there.")
    broker, (coordinator,) = groups["broker"][0] if needs_broker else None, coordinators
    agents = groups["agents"] or everyone

    hosts = {}
    for name in everyone:
        host = _host(f"{source}, host {quote(name)}", name, variables.get(name, {}), links)
        if host.pinned and name not in agents:
            raise InputError(f"{source}: {quote(name)} has links but is not in [agents]. Add it.")
        if name in (broker, coordinator, *agents):
            hosts[name] = host
    if hosts[coordinator].machine == "armv7l":
        raise InputError(
            f"{source}: the coordinator needs a 64-bit system, and {quote(coordinator)} is armv7l. "
            "Put another host in the group [coordinator]."
        )
    if broker is None:
        return Inventory(source, hosts, tuple(agents), coordinator, None, "", None)
    endpoint = _endpoint(f"{source}, host {quote(broker)}", broker, variables.get(broker, {}))
    return Inventory(source, hosts, tuple(agents), coordinator, broker, *endpoint)


def place(links: Sequence[str], inventory: Inventory) -> dict[str, list[str]]:
    """Return each agent host's links: its pinned ones, or else an even share of the rest."""
    owners: dict[str, str] = {}
    for name in inventory.agents:
        for link in inventory.hosts[name].pinned or ():
            if owners.setdefault(link, name) != name:
                raise InputError(
                    f"{inventory.source}: link {quote(link)} is pinned to both "
                    f"{listing([owners[link], name])}. Keep it on one."
                )
    rest = [link for link in links if link not in owners]
    free = [name for name in inventory.agents if inventory.hosts[name].pinned is None]
    if rest and not free:
        raise InputError(
            f"{inventory.source}: no host takes {listing(rest)}. "
            "Pin every link, or leave a host without bethemesh_links."
        )
    owners |= {link: free[k * len(free) // len(rest)] for k, link in enumerate(rest)}
    placement: dict[str, list[str]] = {name: [] for name in inventory.agents}
    for link in links:
        placement[owners[link]].append(link)
    return placement


def check_path(path: Path) -> None:
    """Refuse a path that Ansible would not take as it is written."""
    text = str(path.absolute())
    if os.path.expandvars(text) != text or re.search(r",|\{[{%#]", text):
        raise InputError(f"{text}: Ansible misreads a comma, $ or {{ in a path. Use another.")


def ansible_program(name: str) -> str:
    search = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    if (program := shutil.which(name, path=search)) is None:
        raise InputError("A testbed needs Ansible: pip install 'bethemesh[pi]'.")
    return program


def _ask_ansible(path: Path) -> dict[str, Any]:
    program = ansible_program("ansible-inventory")
    check_path(path)
    if not path.is_dir():
        _check_encoding(path)
    done = subprocess.run(
        [program, f"--inventory={path.absolute()}", "--list"],
        env={**os.environ, "ANSIBLE_INVENTORY_UNPARSED_FAILED": "1", "ANSIBLE_NOCOLOR": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    if done.returncode:
        said = "".join(re.findall(r"\n\[(?:WARNING|ERROR)\]: .*", f"\n{done.stderr}"))
        raise InputError(f"{path}: Ansible cannot read this inventory.{said or f' {done.stderr}'}")
    # Ansible wraps the strings that it would not treat as templates.
    listed: dict[str, Any] = json.loads(
        done.stdout, object_hook=lambda table: table.get("__ansible_unsafe", table)
    )
    return listed


def _check_encoding(path: Path) -> None:
    """Ansible takes a byte-order mark for a part of the first name in an INI file."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    marked = start.startswith(codecs.BOM_UTF8) and path.suffix not in (".yml", ".yaml")
    if marked or b"\0" in start:
        raise InputError(f"{path}: Ansible needs UTF-8 without a byte-order mark. Save it so.")


def _members(listed: Mapping[str, Any], group: str) -> list[str]:
    entry = listed.get(group, {})
    inner = (host for child in entry.get("children", ()) for host in _members(listed, child))
    return list(dict.fromkeys([*entry.get("hosts", ()), *inner]))


def _host(where: str, name: str, variables: Mapping[str, Any], links: Sequence[str]) -> Host:
    for key in variables:
        if key.lower().startswith("bethemesh") and key not in _VARIABLES:
            raise InputError(f"{where}: {quote(key)} is not known. {suggestion(key, _VARIABLES)}")
    machine = str(variables.get("bethemesh_machine", Host.machine))
    if machine not in MACHINES:
        raise InputError(
            f"{where}: bethemesh_machine is {quote(machine)}. The choices are {listing(MACHINES)}."
        )
    python = str(variables.get("bethemesh_python", Host.python))
    if not re.fullmatch(r"3\.(1[1-9]|[2-9][0-9])", python):
        raise InputError(
            f'{where}: bethemesh_python is {quote(python)}. Give "3.11" or a later minor version.'
        )
    if "bethemesh_links" not in variables:
        return Host(name, machine, python)
    return Host(name, machine, python, _pinned(where, variables["bethemesh_links"], links))


def _pinned(where: str, value: Any, links: Sequence[str]) -> tuple[str, ...]:
    if isinstance(value, str) and value not in links:
        value = [part.strip() for part in value.split(",") if part.strip()]
    items = value if isinstance(value, list) else [value]
    for item in items:
        # Ansible has already turned 1.10 into 1.1, and YAML's `no` into False.
        if type(item) not in (str, int):
            raise InputError(
                f"{where}: Ansible read {quote(str(item))} in bethemesh_links, which is not text. "
                """Quote each id, as in bethemesh_links='["1.10", "no"]'."""
            )
        if str(item) not in links:
            raise InputError(
                f"{where}: there is no link {quote(str(item))}. {suggestion(str(item), links)}"
            )
    return tuple(map(str, items))


def _endpoint(where: str, name: str, variables: Mapping[str, Any]) -> tuple[str, str | None]:
    address = str(variables.get("bethemesh_address") or variables.get("ansible_host") or name)
    listen = _ip(address) or ("127.0.0.1" if address == "localhost" else None)
    if listen is None and not re.fullmatch(r"[A-Za-z0-9-]{1,63}(\.[A-Za-z0-9-]{1,63})*", address):
        raise InputError(
            f"{where}: {quote(address)} is neither a host name nor an IP address. "
            "Set bethemesh_address to how the other hosts reach this one."
        )
    if (chosen := variables.get("bethemesh_listen")) and not (listen := _ip(str(chosen))):
        raise InputError(f"{where}: bethemesh_listen is {quote(str(chosen))}, not an IP address.")
    return address, listen


def _ip(text: str) -> str | None:
    with suppress(ValueError):
        ip_address(text)
        # An IPv6 zone names an interface of one host, and no certificate can hold it.
        return None if "%" in text else text
    return None
