"""A topology as a networkx graph, and in the files that `--save` writes."""

import io
import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bethemesh.errors import InputError
from bethemesh.topology.cells.files import write_text
from bethemesh.topology.limits import printable
from bethemesh.topology.model import Topology
from bethemesh.topology.readers.native import write_native

if TYPE_CHECKING:
    from networkx import Graph

ORIGIN = "bethemesh_origin"
"""The graph attribute that keeps how radios became conflicts, such as "radios two-hop"."""
SENSE = "bethemesh_sense"


def to_networkx(topology: Topology) -> "Graph[str]":
    """Return the conflict graph, with `rate`, `weight` and coordinates on its nodes."""
    import networkx as nx

    graph: Graph[str] = nx.Graph(name=topology.name)
    graph.graph[ORIGIN] = f"{topology.vertices} {topology.interference}"
    if topology.sense is not None:
        graph.graph[SENSE] = topology.sense
    axes = ("lon", "lat") if topology.geographic else ("x", "y", "z")
    for link in topology.links:
        data: dict[str, Any] = dict(zip(axes, link.position or (), strict=False))
        if link.rate is not None:
            data["rate"] = link.rate
        if link.weight != 1:
            data["weight"] = link.weight
        if link.sender is not None:
            data["sender"] = link.sender
        graph.add_node(link.id, **data)
    graph.add_edges_from((topology.ids[i], topology.ids[j]) for i, j in topology.conflicts())
    return graph


def save_topology(topology: Topology, path: str | os.PathLike[str], *, source: str = "") -> None:
    """Write native TOML or GraphML, as the name says. `load_topology` reads either back.

    A file at `path` is replaced, unless it is the `source` that the topology was read from.
    """
    with suppress(OSError):
        if source and Path(path).samefile(source):
            raise InputError(f"{printable(source)}: saving would replace it. Choose another name.")
    suffix = Path(os.fspath(path).removesuffix(".gz")).suffix.lower()
    if suffix == ".toml":
        write_native(topology, path)
    elif suffix == ".graphml":
        import networkx as nx

        content = io.BytesIO()
        nx.write_graphml(to_networkx(topology), content, named_key_ids=True)
        write_text(path, content.getvalue().decode())
    else:
        raise InputError(
            f"{printable(os.fspath(path))}: the name does not say which format to write. "
            "End it in .toml or .graphml."
        )
