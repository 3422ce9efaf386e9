"""Plays one window of the air at a time, on the graph that really holds."""

from collections.abc import Mapping
from math import nan
from typing import NamedTuple

import numpy as np

from bethemesh.agent.meter import Airtime
from bethemesh.analysis.air import Air
from bethemesh.faults.hidden import idle_links, true_topology
from bethemesh.faults.scenario import Scenario
from bethemesh.protocol.settings import WINDOW_FRAMES, RunSettings
from bethemesh.topology.model import Topology

_DIGITS = 6  # No radio counts more finely, and a trace is shorter for it.


class Window(NamedTuple):
    round: int
    intensities: Mapping[str, float]
    """Of the links that transmit."""


class Physics:
    """What it returns follows from the seed and the windows that it was given, never from time."""

    def __init__(self, topology: Topology, settings: RunSettings, scenario: Scenario) -> None:
        self._told, self._scenario = topology, scenario
        self._random = np.random.default_rng(settings.seed)
        self._graph = true_topology(topology, scenario, 1)
        self._medium = self._new_medium()

    def play(self, window: Window) -> dict[str, Airtime]:
        """Return what each transmitting link got."""
        graph = true_topology(self._told, self._scenario, window.round)
        if graph is not self._graph and graph != self._graph:
            self.close()
            self._graph = graph
            self._medium = self._new_medium()
        idle = idle_links(self._scenario, window.round)
        self._medium.set_intensities(
            [nan if link in idle else window.intensities.get(link, nan) for link in graph.ids]
        )
        shares = (self._medium.advance(WINDOW_FRAMES) / WINDOW_FRAMES).tolist()
        return {
            link: Airtime(round(shares[graph.index[link]], _DIGITS), link in idle)
            for link in window.intensities
        }

    def close(self) -> None:
        pass

    def _new_medium(self) -> Air:
        return Air(self._graph, seed=self._random)
