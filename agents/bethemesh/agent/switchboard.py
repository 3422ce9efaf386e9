"""The topics of one process, and which of its agents hears each of them."""

from collections.abc import Mapping

from bethemesh.agent.config import HostConfig
from bethemesh.agent.endpoint import Endpoint
from bethemesh.agent.gate import Gate
from bethemesh.protocol.plain import Codec
from bethemesh.protocol.topics import topic
from bethemesh.transport.connection import Filters

Listener = tuple[Endpoint, Mapping[str, str]]
"""An endpoint, and the life that it admits of each neighbour."""


class Switchboard:
    def __init__(self, config: HostConfig) -> None:
        self._run = run = config.run
        links = [link.id for link in config.links]
        self.outlets = {link: (topic(run, "state", link), Codec(run, link)) for link in links}
        """Where and how each of our links publishes its state."""
        self.control = {topic(run, "control", link): link for link in links}
        self.air = {topic(run, "air", link): link for link in links if config.rules.air}
        self.states: dict[str, tuple[str, Codec, list[Listener]]] = {}
        """By topic: the neighbour that publishes there, and who hears it."""
        self._connected: dict[Endpoint, object] = {}

    def connect(self, endpoints: Mapping[str, Endpoint], gates: Mapping[str, Gate]) -> Filters:
        """Work out who listens to whom, and return what the broker must send us."""
        self._connected = {each: each.agent.neighbors.members for each in endpoints.values()}
        self.states = {}
        for link, endpoint in endpoints.items():
            listener = endpoint, gates[link].admitted if link in gates else {}
            for other in endpoint.agent.neighbors.members:
                name, codec = self.outlets.get(other) or (topic(self._run, "state", other), None)
                if name not in self.states:
                    self.states[name] = other, codec or Codec(self._run, other), []
                self.states[name][2].append(listener)
        return [(name, 0) for name in (*self.states, *self.control, *self.air)]

    def is_outdated(self, endpoint: Endpoint) -> bool:
        """Return whether its neighbours have changed since `connect`."""
        return endpoint.agent.neighbors.members is not self._connected[endpoint]
