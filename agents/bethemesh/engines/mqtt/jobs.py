"""What the launcher tells each process that it starts."""

from collections.abc import Callable, Sequence
from typing import Any

from bethemesh.agent.config import HostConfig, journal_name
from bethemesh.agent.served.order import Order, as_configuration
from bethemesh.engines.mqtt.wiring import Wiring
from bethemesh.planning.plan import Plan
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.password import read_password
from bethemesh.protocol.settings import LinkConfig, Rules, report_interval_s
from bethemesh.runfolder.folder import RunFolder

_UNWATCHED_REPORT_S = 1.0
_EXTERNAL_PATIENCE_S = 3.0
_EMBEDDED_PATIENCE_S = 30.0


class Jobs:
    def __init__(
        self,
        plan: Plan,
        folder: RunFolder,
        wiring: Wiring,
        broker: Broker,
        processes: int,
        epoch: float,
    ) -> None:
        self.page = wiring.page
        self.rules = _patient_rules(plan, processes)
        self.report_s = max(
            report_interval_s(len(plan.links), plan.settings.serve),
            0 if wiring.page else _UNWATCHED_REPORT_S,
        )
        outside_s = plan.settings.timeout or _EXTERNAL_PATIENCE_S
        self.first_patience_s = outside_s if wiring.broker else _EMBEDDED_PATIENCE_S
        """How long the coordinator waits for the broker, before any agent is started."""
        self._plan, self._folder, self._broker = plan, folder, broker
        self._client = wiring.client
        self._epoch = epoch
        # Only this process can read a pipe. The jobs travel through one too, and reach no disk.
        path = broker.password_file
        password = None if path is None else read_password(path)
        self._login = {} if password is None else {"password": [str(path), password.hex()]}

    def service(self, patience_s: float) -> dict[str, Any]:
        """Return the job of the coordinator, or of the emulated air."""
        return {
            "folder": str(self._folder.path),
            "broker": self._broker.model_dump(mode="json"),
            "page": self.page,
            "patience_s": patience_s,
            **self._login,
        }

    def agent(
        self, links: tuple[LinkConfig, ...], node: int, stops: dict[str, list[int]]
    ) -> dict[str, Any]:
        faults = self._plan.faults
        own = {link.id: faults[link.id] for link in links if link.id in faults}
        return self._agent({"links": links, "faults": own, "node": node}, stops)

    def served_agent(self, orders: Sequence[Order], key: Callable[[str], str]) -> dict[str, Any]:
        return self._agent(as_configuration(orders, key), {})

    def journal_stem(self, first_link: str) -> str:
        return journal_name(self._folder.manifest.run, self.rules, first_link).partition(".")[0]

    def _agent(self, own: dict[str, Any], stops: dict[str, list[int]]) -> dict[str, Any]:
        config = HostConfig(
            run=self._folder.manifest.run,
            broker=self._broker,
            rules=self.rules,
            state_dir=self._folder.journal_dir,
            report_interval=self.report_s,
            stay=True,
            epoch=self._epoch,
            client=self._client,
            **own,
        )
        return {"config": config.model_dump(mode="json"), "stops": stops, **self._login}


def _patient_rules(plan: Plan, processes: int) -> Rules:
    """Allow for the time that this machine takes to start every agent."""
    rules = plan.settings.rules
    if rules.serve:
        return rules
    base_s = rules.start_timeout_s if rules.timeout is None else rules.timeout + 10
    startup_s = processes / 2 + len(plan.links) / 100
    return rules.model_copy(update={"start_timeout": min(base_s + startup_s, 86_400)})
