"""How a run's processes are connected. None of it changes a value."""

from typing import NamedTuple

from bethemesh.errors import InputError
from bethemesh.planning.plan import Plan
from bethemesh.protocol.broker import Broker, ClientName

_CLUSTER_SIZES = (1, 3, 5)


class Wiring(NamedTuple):
    broker: Broker | None = None
    """None is the embedded one."""
    brokers: int = 1
    """The nodes of the embedded one."""
    client: ClientName = "paho"
    page: tuple[str, int] | None = None
    """Where to serve the live page."""

    def first_flag(self) -> str | None:
        """Return an option that was given, if any was."""
        flags = ("--broker", "--brokers", "--client", "--dashboard")
        given = zip(flags, self, Wiring(), strict=True)
        return next((flag for flag, value, default in given if value != default), None)

    def check(self, plan: Plan) -> None:
        if plan.settings.engine == "sim":
            if flag := self.first_flag():
                raise InputError(
                    f"{flag} is for --engine mqtt. The simulator has only virtual time."
                )
            return
        if self.brokers not in _CLUSTER_SIZES:
            raise InputError(
                f"--brokers is 1, 3 or 5, not {self.brokers!r}: a cluster goes on only while more "
                "than half of its nodes are up."
            )
        if self.broker and self.brokers > 1:
            raise InputError(
                "--brokers starts a cluster of our own. For yours, give --broker for each node."
            )
        for number, event in enumerate(plan.scenario.events, 1):
            if event.action == "kill-broker" and self.broker:
                raise InputError(
                    f"The scenario kills the broker, but the one at {self.broker.url} is not ours "
                    "to kill. Use the embedded broker."
                )
            if event.node is not None and event.node >= self.brokers:
                raise InputError(
                    f"Event {number} of the scenario kills node {event.node}, but nodes count from "
                    f"0, and --brokers is {self.brokers}."
                )
