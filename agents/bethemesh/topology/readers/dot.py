"""Graphviz's DOT, in which olsrd and batadv-vis also draw their meshes."""

import re

from bethemesh.errors import counted
from bethemesh.topology.cells.attributes import Edge, add_graph
from bethemesh.topology.cells.dot_syntax import GAP, Graph, Settings
from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import is_number
from bethemesh.topology.draft import Draft

_START = re.compile(
    rf'{GAP}(?:strict\s+)?(?:di)?graph\b{GAP}(?:"[^"]*+"|[\w.]++)?{GAP}\{{', re.IGNORECASE
)
_ADDRESS = re.compile(r"[0-9a-fA-F]*(?:[.:][0-9a-fA-F]*){3,}(?:/.*)?")
_ANNOUNCED = ("HNA", "TT")  # the labels of edges to a router's networks and clients


def recognises(source: Source) -> bool:
    return _START.match(source.head) is not None


def read(source: Source) -> Draft:
    graph = Graph(source.text, source.reading)
    owner = _interfaces(graph)
    announced = [edge for edge in graph.edges if edge[2].get("label") in _ANNOUNCED]
    addressed = graph.name == "topology" and all(map(_ADDRESS.fullmatch, graph.nodes))
    draft = Draft(source.reading, mesh=bool(owner or announced or addressed))
    draft.name, draft.directed = "" if draft.mesh else graph.name, graph.directed

    edges: list[Edge] = []
    hidden = 0
    for tail, head, settings in graph.edges:
        u, v, label = owner.get(tail, tail), owner.get(head, head), settings.get("label", "")
        if "invis" in settings.get("style", ""):
            hidden += 1
        elif label not in _ANNOUNCED:
            meaning = "ETX" if draft.mesh else "signal" if label.endswith(("dB", "dBm")) else ""
            edges.append((u, v, {meaning: label} | settings if meaning else settings))
            if graph.directed and settings.get("dir") in ("both", "none"):
                edges.append((v, u, edges[-1][2]))
    if hidden:
        draft.notices.append(f"Left out {counted(hidden, 'invisible edge')}.")
    routers = {end for u, v, _ in edges for end in (u, v)} | {*owner.values()}
    behind = {head for _, head, _ in announced} - routers - {tail for tail, _, _ in announced}
    if behind:
        what = counted(len(behind), "attached network or client", "attached networks and clients")
        draft.notices.append(f"Left out {what}.")
    kept = (name for name in graph.nodes if name not in behind and owner.get(name, name) == name)
    add_graph(draft, [(name, _placed(graph.nodes[name])) for name in kept], edges)
    return draft


def _interfaces(graph: Graph) -> dict[str, str]:
    """Return each interface's router: batadv-vis draws a cluster that is named after it."""
    labels = {settings.get("label", "") for *_, settings in graph.edges} - {*_ANNOUNCED}
    if graph.name or not graph.directed or not all(map(is_number, labels)):
        return {}
    return {
        interface: router
        for title, members in graph.subgraphs.items()
        if (router := title.removeprefix("cluster_")) in members
        and (_ADDRESS.fullmatch(router) or any("peripheries" in graph.nodes[m] for m in members))
        for interface in members
    }


def _placed(settings: Settings) -> dict[str, object]:
    """Return a node's attributes with its `pos`, and without the `height` of its drawn shape."""
    data: dict[str, object] = {key: value for key, value in settings.items() if key != "height"}
    if "pos" in settings:
        data["pos"] = settings["pos"].strip("!()[] ").split(",")
    return data
