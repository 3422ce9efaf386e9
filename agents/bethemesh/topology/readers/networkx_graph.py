"""A networkx graph in memory."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, get_args

from bethemesh.topology.cells.attributes import from_networkx
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.interference import build
from bethemesh.topology.limits import id_problem
from bethemesh.topology.model import Interference, Topology, Vertices
from bethemesh.topology.save import ORIGIN, SENSE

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
    if isinstance(sense := graph.graph.get(SENSE), float):
        origin["sense"] = sense
    senders = {
        str(node): sender
        for node, data in graph.nodes(data=True)
        if isinstance(sender := data.get("sender"), str) and not id_problem(sender)
    }
    links = tuple(replace(link, sender=senders.get(link.id)) for link in restored.links)
    return replace(restored, links=links, **origin)
