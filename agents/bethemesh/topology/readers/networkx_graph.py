"""A networkx graph in memory."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, get_args

from bethemesh.topology.cells.attributes import from_networkx
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.interference import build
from bethemesh.topology.model import Interference, Topology, Vertices
from bethemesh.topology.save import ORIGIN

if TYPE_CHECKING:
    from networkx import Graph


def read_graph(graph: "Graph[Any]", reading: Reading) -> Draft | Topology:
    """Draft a graph, or restore the topology that `to_networkx` made it from."""
    vertices, _, interference = str(graph.graph.get(ORIGIN)).partition(" ")
    if vertices not in get_args(Vertices) or interference not in get_args(Interference):
        return from_networkx(graph, reading)
    as_links = Reading(reading.source, columns=reading.columns)
    restored = build(from_networkx(graph, as_links), "one-hop")
    origin: dict[str, Any] = {"vertices": vertices, "interference": interference}
    return replace(restored, **origin)
