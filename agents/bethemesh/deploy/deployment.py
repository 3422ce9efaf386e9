"""What every deployment shares: a checked plan, its processes, and each one's configuration."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from typing import Any, Literal, Self

import tomli_w

from bethemesh.agent.config import HostConfig
from bethemesh.agent.served.order import Order, as_configuration
from bethemesh.algorithms.code import code_of
from bethemesh.errors import InputError
from bethemesh.faults.scenario import Scenario
from bethemesh.planning.network import orders_of
from bethemesh.planning.plan import Plan, make_plan, plan_on_radios
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.model import Model
from bethemesh.protocol.settings import LinkConfig, report_interval_s
from bethemesh.runfolder.network import Network
from bethemesh.topology.model import Topology
from bethemesh.topology.readers.native import native_text, parse_native

PAGE_PORT = 8050

PATIENCE_S = 300.0
"""Long enough for a host to reboot, or for a person to restart a container."""

PROCESS_FAULTS = ("kill", "pause", "kill-broker", "kill-coordinator")


def plan_deployment(
    topology: Topology, faults: Path | None = None, on_radios: bool = False, **options: Any
) -> Plan:
    """Like `make_plan`, but with more patience, and refusing what only a launcher can do."""
    if not options.get("serve"):
        drops = options.get("on_silence", "drop" if options.get("mode") == "async" else "fail")
        if drops != "drop":
            longest_s = max(PATIENCE_S, 5 * options.get("period", 0))
            options.setdefault("timeout", min(longest_s, 86_400))
        options["start_timeout"] = max(PATIENCE_S, options.get("timeout", 0))
    plan = (plan_on_radios if on_radios else make_plan)(topology, faults, **options)

    for number, event in enumerate(plan.scenario.events, 1):
        if event.action in PROCESS_FAULTS:
            raise InputError(
                f"{faults}, event {number}: {event.action} needs the launcher of `bethemesh run`, "
                "and a deployment has none. Remove the event. On a testbed that is installed, "
                "`bethemesh run --testbed` takes it; under Compose, use docker."
            )
    return portable(plan)


def portable(plan: Plan) -> Plan:
    """Name a user's algorithm by its module, as its entry point exists only on this machine."""
    if (code := code_of(plan.settings.algorithm)) is None:
        return plan
    return replace(plan, settings=plan.settings.model_copy(update={"algorithm": code.reference}))


class Recipe(Model):
    """A plan as three TOML documents, from which another machine makes the same plan."""

    settings: str
    topology: str
    scenario: str

    @classmethod
    def of(cls, plan: Plan) -> Self:
        return cls(
            settings=tomli_w.dumps(plan.settings.model_dump(exclude_defaults=True)),
            topology=native_text(plan.topology),
            scenario=tomli_w.dumps(plan.scenario.as_table()),
        )

    def plan(self) -> Plan:
        try:
            settings, scenario = tomllib.loads(self.settings), tomllib.loads(self.scenario)
        except ValueError as error:
            raise InputError(f"The settings or the scenario are not TOML: {error}.") from None
        topology = parse_native("The topology", self.topology)
        planner = make_plan if "air" in settings else plan_on_radios
        return planner(topology, Scenario.checked(scenario, "The scenario"), **settings)


class AirConfig(Model):
    format: Literal[1] = 1
    run: str
    broker: Broker
    recipe: Recipe | Network


class CoordinatorConfig(Model):
    format: Literal[1] = 1
    run: str
    broker: Broker
    recipe: Recipe | Network
    """A served network is as it was when this was written. Later changes come as messages."""
    out: Path
    page: tuple[str, int]
    page_url: str
    """Where a person finds the page, which a published port makes differ from where it listens."""


@dataclass(frozen=True)
class Process:
    """One agent process: a container, or a systemd unit."""

    links: tuple[LinkConfig, ...]
    orders: tuple[Order, ...] = ()
    """Those of its links, if the network is served."""

    @property
    def ids(self) -> list[str]:
        return [link.id for link in self.links]

    @property
    def name(self) -> str:
        """Its name as a service, a volume, a unit, a folder and a user of the broker.

        An id that one of those could misread, or could confuse with another in a different case,
        is reduced to its plain letters and told apart by a digest.
        """
        link = self.links[0].id
        if re.fullmatch(r"[a-z0-9]+([_-][a-z0-9]+)*", link) and len(link) <= 32:
            return f"link-{link}"
        plain = "-".join(["link", *re.findall(r"[a-z0-9]+", link[:24].lower())])
        return f"{plain}.{sha256(link.encode()).hexdigest()[:10]}"

    def config(self, plan: Plan, run: str, broker: Broker, state_dir: Path) -> HostConfig:
        faults = {link: plan.faults[link] for link in self.ids if link in plan.faults}
        own = (
            as_configuration(self.orders)
            if self.orders
            else {"links": self.links, "faults": faults}
        )
        return HostConfig(
            run=run,
            broker=broker,
            rules=plan.settings.rules,
            **own,
            state_dir=state_dir,
            report_interval=report_interval_s(len(plan.links), True) if self.orders else 1.0,
            # An agent that left would delete its journal, and begin again if it were restarted.
            stay=True,
        )


def into_processes(links: Sequence[LinkConfig], size: int) -> list[Process]:
    return [Process(tuple(links[k : k + size])) for k in range(0, len(links), size)]


def served_processes(network: Network) -> list[Process]:
    orders = orders_of(network)
    return [
        Process(tuple(orders[link].config for link in own), tuple(orders[link] for link in own))
        for own in network.running
    ]
