"""What the launcher tells each process that it starts."""

import time
from typing import Any

from bethemesh.agent.config import HostConfig
from bethemesh.engines.mqtt.wiring import Wiring
from bethemesh.planning.plan import Plan
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.password import read_password
from bethemesh.protocol.settings import LinkConfig, Rules, report_interval_s
from bethemesh.runfolder.folder import RunFolder

_UNWATCHED_REPORT_S = 1.0


class Jobs:
    def __init__(
        self, plan: Plan, folder: RunFolder, wiring: Wiring, broker: Broker, processes: int
    ) -> None:
        self.page = wiring.page
        self.rules = _patient_rules(plan, processes)
        self.report_s = max(
            report_interval_s(len(plan.links)), 0 if wiring.page else _UNWATCHED_REPORT_S
        )
        self._plan, self._folder, self._broker = plan, folder, broker
        self._client = wiring.client
        self._epoch = time.time()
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
        config = HostConfig(
            run=self._folder.manifest.run,
            broker=self._broker,
            rules=self.rules,
            links=links,
            faults={link.id: faults[link.id] for link in links if link.id in faults},
            state_dir=self._folder.journal_dir,
            report_interval=self.report_s,
            stay=True,
            epoch=self._epoch,
            client=self._client,
            node=node,
        )
        return {"config": config.model_dump(mode="json"), "stops": stops, **self._login}


def _patient_rules(plan: Plan, processes: int) -> Rules:
    """Allow for the time that this machine takes to start every agent."""
    rules = plan.settings.rules
    base_s = rules.start_timeout_s if rules.timeout is None else rules.timeout + 10
    startup_s = processes / 2 + len(plan.links) / 100
    return rules.model_copy(update={"start_timeout": min(base_s + startup_s, 86_400)})
