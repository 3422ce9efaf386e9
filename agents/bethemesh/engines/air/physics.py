"""Plays one window of the air at a time, on the graph that really holds."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bethemesh.agent.meter import Airtime
from bethemesh.analysis.air import Air
from bethemesh.dot11.access import access_for
from bethemesh.dot11.hardware import Hardware
from bethemesh.faults.hidden import idle_links, true_topology
from bethemesh.faults.scenario import Scenario
from bethemesh.ns3.build import program
from bethemesh.ns3.network import Network, check_playable
from bethemesh.protocol.settings import WINDOW_FRAMES, RunSettings
from bethemesh.topology.model import Topology

_DIGITS = 6  # No radio counts more finely, and a trace is shorter for it.


class Window(NamedTuple):
    round: int
    intensities: Mapping[str, float]
    """Of the links that transmit."""


def prepare_ns3(topology: Topology) -> None:
    """Compile our program for ns-3 if need be, and raise an error if it cannot play this graph."""
    check_playable(len(topology), Hardware())
    program()


class _Ideal:
    """CSMA with no collisions and no overhead."""

    def __init__(self, graph: Topology, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self.set_graph(graph)
        # Compiling takes seconds, which the first window of a run on a clock does not have.
        Air(graph, seed=0).advance(1)

    def set_graph(self, graph: Topology) -> None:
        self._air = Air(graph, seed=self._random)

    def play(self, intensities: Sequence[float | None]) -> Sequence[float]:
        self._air.set_intensities(np.array(intensities, dtype=float))
        return list(map(float, self._air.advance(WINDOW_FRAMES) / WINDOW_FRAMES))

    def close(self) -> None:
        pass


class _Ns3:
    """802.11n. As on a real radio, a link's airtime is its goodput as a share of a lone link's."""

    def __init__(self, graph: Topology, seed: int) -> None:
        self._hardware = hardware = Hardware()
        self._window_s = WINDOW_FRAMES * hardware.hold_us(hardware.max_frames) / 1e6
        self._network = Network(graph.adjacency, hardware, seed)

    def set_graph(self, graph: Topology) -> None:
        self._network.set_conflicts(graph.adjacency)

    def play(self, intensities: Sequence[float | None]) -> Sequence[float]:
        for place, r in enumerate(intensities):
            self._network.set(place, None if r is None else access_for(r, self._hardware))
        return self._network.advance(self._window_s)

    def close(self) -> None:
        self._network.close()


class Physics:
    """What it returns follows from the seed and the windows that it was given, never from time."""

    def __init__(self, topology: Topology, settings: RunSettings, scenario: Scenario) -> None:
        self._told, self._scenario = topology, scenario
        self._graph = true_topology(topology, scenario, 1)
        self._medium = (_Ns3 if settings.air == "ns3" else _Ideal)(self._graph, settings.seed)

    def play(self, window: Window) -> dict[str, Airtime]:
        """Return what each transmitting link got."""
        graph = true_topology(self._told, self._scenario, window.round)
        if graph is not self._graph and graph != self._graph:
            self._graph = graph
            self._medium.set_graph(graph)
        idle = idle_links(self._scenario, window.round)
        shares = self._medium.play(
            [None if link in idle else window.intensities.get(link) for link in graph.ids]
        )
        return {
            link: Airtime(round(min(shares[graph.index[link]], 1.0), _DIGITS), link in idle)
            for link in window.intensities
        }

    def close(self) -> None:
        self._medium.close()
