"""Where an operator changes a served network: its run folder, Compose project or bundle."""

import fcntl
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, Protocol

from pydantic import ValidationError

from bethemesh.coordinator.listener import Listener
from bethemesh.coordinator.status import Roster
from bethemesh.deploy.access import OPERATOR_FILE
from bethemesh.engines.mqtt.processes import check_room
from bethemesh.engines.served.courier import Courier
from bethemesh.engines.served.folder import is_served
from bethemesh.errors import InputError, RunError, quote
from bethemesh.planning.network import orders_of
from bethemesh.protocol.topics import network_topic, topic
from bethemesh.runfolder.network import Network

ANSWER_S = 10.0
"""How long links get to acknowledge a change."""
_CONNECT_S = 10.0
_RESTART_S = 60.0


class Receipt(NamedTuple):
    acknowledged: list[str]
    awaited: list[str]
    """Links that get the change when they are back."""


class Site(Protocol):
    """The services of a deployment."""

    def check(self, network: Network) -> None:
        """Raise InputError if this network cannot be had here."""

    def provision(self, network: Network) -> None:
        """Start and remove agents, and update the ACL. Doing it twice does no harm."""


class Desk:
    """For the folder of `bethemesh serve`, which itself delivers what network.json says."""

    def __init__(self, folder: Path, tell: Callable[[str], None]) -> None:
        self.network = Network.read(folder)
        self._folder, self._tell = folder, tell

    def check(self, network: Network) -> None:
        if len(network.running) > len(self.network.running):
            check_room(len(network.running), 1)

    def commit(self, network: Network, reshapes: bool) -> Receipt:
        """Make it the network to serve, and wait a while for the links of its last change."""
        if network is not self.network:
            network.write(self._folder)
        if not is_served(self._folder):
            self._tell(f"{self._folder} is not being served. It resumes with this change.")
            return Receipt([], [])
        try:
            with _courier(Roster.read(self._folder), network, _CONNECT_S) as courier:
                return _receipt(courier, network)
        except (InputError, RunError):
            return Receipt([], _concerned(network))


class RemoteDesk(Desk):
    """For a deployment, whose broker keeps each order for a link that is away."""

    def __init__(self, folder: Path, tell: Callable[[str], None], site: Site) -> None:
        super().__init__(folder, tell)
        self._site = site
        self._roster = Roster.read(folder, OPERATOR_FILE)
        self._topic, self._echo = (
            network_topic(self.network.run),
            topic(self.network.run, "network", "echo"),
        )

    def check(self, network: Network) -> None:
        self._site.check(network)

    def commit(self, network: Network, reshapes: bool) -> Receipt:
        try:
            with _courier(self._roster, network, _CONNECT_S, [self._topic, self._echo]) as courier:
                self._check_authority(courier)
                network.write(self._folder)
                if not reshapes:
                    return self._deliver(courier, network)
                self._dismiss(courier, network)
        except RunError as error:
            is_kept = Network.read(self._folder).version > self.network.version
            outcome = (
                "Repeat the command to finish the change." if is_kept else "Nothing was changed."
            )
            raise RunError(f"{error} {outcome}") from None
        try:
            self._site.provision(network)
            with _courier(self._roster, network, _RESTART_S, [self._topic]) as courier:
                return self._deliver(courier, network)
        except RunError as error:
            raise RunError(f"{error}\nRepeat the command to finish the change.") from None

    def _check_authority(self, courier: Courier) -> None:
        """A broker denies a publication in silence, so we make one and listen for it."""
        listener, echo = courier.listener, self._echo
        listener.publish(echo, b"?", retain=False)
        if not courier.wait_until(lambda: echo in listener.payloads, _CONNECT_S / 2):
            user = quote(self._roster.broker.username or "")
            raise RunError(f"The broker does not let {user} command. Only the operator may.")
        with suppress(KeyError, ValidationError):
            version = Network.model_validate_json(listener.payloads[self._topic]).version
            if version > self.network.version:
                raise RunError(
                    f"The network has had change {version}, which {self._folder} does not know "
                    "of. Use the copy of the folder that made it."
                )

    def _dismiss(self, courier: Courier, network: Network) -> None:
        """Let the links that are removed leave the air and hand in their traces."""
        leaving = [k for k in self.network.topology.ids if k not in network.topology.index]
        courier.deliver(leaving)
        courier.wait_until(lambda: all(map(courier.has_left, leaving)), ANSWER_S / 2)

    def _deliver(self, courier: Courier, network: Network) -> Receipt:
        """Every order goes out again, in case the broker has lost those that it kept."""
        listener, payload = courier.listener, network.model_dump_json().encode()
        listener.payloads.clear()
        listener.publish(self._topic, payload, retain=True)
        courier.deliver(network.versions)
        if not courier.wait_until(lambda: listener.payloads.get(self._topic) == payload, ANSWER_S):
            raise RunError("The broker did not take the change.")
        return _receipt(courier, network)


@contextmanager
def desk_at(folder: Path, tell: Callable[[str], None]) -> Iterator[Desk]:
    """Yield the desk of a folder. A second operator there waits for the first."""
    Network.read(folder)
    with (folder / "network.lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if (folder / "docker-compose.yml").exists():
            from bethemesh.deploy.remote.project import Project

            yield RemoteDesk(folder, tell, Project(folder))
        elif (folder / "bundle.json").exists():
            from bethemesh.deploy.remote.installation import Installation

            yield RemoteDesk(folder, tell, Installation(folder, tell))
        elif (folder / "journals").is_dir():
            yield Desk(folder, tell)
        else:
            raise InputError(
                f"{folder} is a deployment's record, and commands nothing. Give the folder that "
                "`bethemesh deploy` wrote."
            )


@contextmanager
def _courier(
    roster: Roster, network: Network, patience_s: float, topics: Sequence[str] = ()
) -> Iterator[Courier]:
    with Listener(roster.broker, network.run, patience_s, _CONNECT_S, topics=topics) as listener:
        while not listener.online:
            listener.wait(_CONNECT_S)
        yield Courier(listener, orders_of(network), retain=True)


def _concerned(network: Network) -> list[str]:
    """Return the links of the last change, but for those that it removed."""
    links = network.amendments[-1].links if network.amendments else []
    return [link for link in links if link in network.topology.index]


def _receipt(courier: Courier, network: Network) -> Receipt:
    links = _concerned(network)
    courier.wait_until(lambda: all(map(courier.follows, links)), ANSWER_S)
    acknowledged = [link for link in links if courier.follows(link)]
    return Receipt(acknowledged, [link for link in links if link not in acknowledged])
