"""Works out what each host of an installed testbed is sent for one run."""

import shlex
from base64 import b64encode
from dataclasses import replace
from typing import Any

from bethemesh.algorithms.code import code_of
from bethemesh.deploy.access import AIR, COORDINATOR, STATUS, acl, new_password
from bethemesh.deploy.deployment import PROCESS_FAULTS, Process
from bethemesh.deploy.remote.bundle import Bundle
from bethemesh.deploy.remote.orders import Order
from bethemesh.deploy.runtime.saboteur import Script, Strike
from bethemesh.deploy.writers.services import PYTHON, STATE, Service, Services
from bethemesh.errors import InputError, quote
from bethemesh.planning.plan import Plan
from bethemesh.protocol.broker import ClientName
from bethemesh.protocol.password import read_password
from bethemesh.protocol.settings import report_interval_s

PREFIX = "guest-"

_START_S = 60.0
# The broker's certificate and key stay on its host.
_KEPT = ("broker/broker.crt", "broker/broker.key")


def strikes_of(plan: Plan) -> list[Strike]:
    strikes = (
        Strike(action=event.action, link=link, at_round=event.at_round, for_s=event.for_s)
        for event in plan.scenario.events
        if event.action in PROCESS_FAULTS and event.at_round <= plan.last_round
        for link in event.link or (None,)
    )
    return sorted(strikes, key=lambda strike: (strike.at_round, strike.action == "kill"))


def check_plan(plan: Plan, bundle: Bundle) -> None:
    """Refuse what these hosts cannot do, before any is touched."""
    if plan.settings.engine != "mqtt":
        raise InputError("--testbed runs real agents. Leave out --engine sim.")
    host = bundle.broker_host
    if host not in bundle.equipped and any(s.action == "kill-broker" for s in strikes_of(plan)):
        raise InputError(
            f"kill-broker needs bethemesh on the broker's host, and {quote(host)} has only "
            "Mosquitto. Put it in [agents] or [coordinator], and install a new bundle."
        )


class Guest:
    """One run. Its links get new passwords, so a link's earlier host cannot speak for it."""

    def __init__(self, plan: Plan, bundle: Bundle, run: str, client: ClientName) -> None:
        self.plan, self.run, self.strikes = plan, run, strikes_of(plan)
        self.broker_host, self._bundle, self._client = bundle.broker_host, bundle, client
        self.listener = login = bundle.roster.broker
        assert login.ca_file is not None
        hosts = bundle.hosts_for(plan.topology.index)
        ca, radio = login.ca_file.read_text(), None if plan.settings.air else bundle.radio
        self.services = Services(plan, hosts, run, login, ca, PREFIX, radio)
        self.coordinator = self.services.login(COORDINATOR, bundle.coordinator_folder)
        for user, each in (STATUS, login), (COORDINATOR, self.coordinator):
            self.services.passwords[user] = (read_password(each.password_file) or b"").decode()
        if plan.settings.air:
            self.services.passwords[AIR] = new_password()

        rules = plan.settings.rules
        # A Pi takes about a second to start each of its processes.
        startup_s = _START_S + max(map(len, self.services.processes.values()))
        start_timeout = min(max(rules.start_timeout_s, startup_s), 86_400)
        self.rules = rules.model_copy(update={"start_timeout": start_timeout})
        self.report_s = report_interval_s(len(plan.links))
        self._agents = {
            host: list(map(self._agent, own))
            for host, own in self.services.processes.items()
            if own
        }

    def stage(self) -> dict[str, list[Order]]:
        """Every host has an order, since an idle one must also stop the bundle's own agents."""
        parts = [*filter(None, [self._bundle.update, code_of(self.plan.settings.algorithm)])]
        code = {
            "files": {n: b64encode(data).decode() for p in parts for n, data in p.files.items()},
            "imports": [name for part in parts for name in (*part.libraries, part.reference)],
        }
        orders: dict[str, list[Order]] = {}
        for host in self._bundle.inventory.hosts:
            first = [self._broker()] if host == self.broker_host else []
            order = {
                "step": "stage",
                "bundle": self._bundle.run,
                "services": [_described(each, _KEPT) for each in first]
                + [_described(each) for each in self._agents.get(host, ())],
                "code": code if parts and host in self._bundle.equipped else None,
                "first": [each.unit for each in first],
            }
            orders[host] = [order]
        return orders

    def start(self) -> dict[str, list[Order]]:
        return {
            host: [{"step": "start", "units": [each.unit for each in own]}]
            for host, own in self._agents.items()
        }

    def collect(self, stored: set[str]) -> dict[str, list[Order]]:
        """Ask for the journals of the processes that have a link outside `stored`."""
        orders: dict[str, list[Order]] = {}
        for host in {*self._agents, self.broker_host}:
            own = self.services.processes.get(host, ())
            unstored = [PREFIX + each.name for each in own if not stored.issuperset(each.ids)]
            orders[host] = [{"step": "collect", "unstored": unstored}]
        return orders

    def _agent(self, process: Process) -> Service:
        changes = {"rules": self.rules, "report_interval": self.report_s, "client": self._client}
        config = self.services.config(process).model_copy(update=changes)
        service = self.services.client(process.name, "bethemesh.agent", config.model_dump_json())
        return self._sabotaged(service, [s for s in self.strikes if s.link in process.ids])

    def _broker(self) -> Service:
        has_cues = any(strike.link is None for strike in self.strikes)
        grants = acl(self.services.everyone, with_air=bool(self.rules.air), with_cues=has_cues)
        service = self.services.broker(grants)
        if not (strikes := [s for s in self.strikes if s.action == "kill-broker"]):
            return service
        return self._sabotaged(
            replace(service, files={**service.files, **self.services.credentials(STATUS)}),
            strikes,
            broker=self.services.login(STATUS, self.services.folder("broker")),
            command=shlex.split(service.command),
        )

    def _sabotaged(self, service: Service, strikes: list[Strike], **more: Any) -> Service:
        if not strikes:
            return service
        script = Script(
            strikes=tuple(strikes),
            limit_s=self.rules.timeout_s + self.rules.outage_s,
            log=STATE / service.name / "faults.jsonl",
            run=self.run,
            **more,
        )
        path = self.services.folder(service.name.removeprefix(PREFIX)) / "script.json"
        return replace(
            service,
            command=f"{PYTHON} -m {Script.__module__} {path}",
            files={**service.files, path.name: script.model_dump_json()},
        )


def _described(service: Service, kept: tuple[str, ...] = ()) -> dict[str, Any]:
    return {
        "name": service.name,
        "files": service.files,
        "kept": kept,
        "unit": service.unit,
        "unit_file": service.unit_file,
    }
