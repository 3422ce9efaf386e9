"""What olsrd's txtinfo and jsoninfo plugins dump."""

import re
from typing import Any

from bethemesh.errors import counted
from bethemesh.topology.cells.attributes import Edge, add_graph
from bethemesh.topology.cells.json_objects import Object, first_of, id_of, objects_of
from bethemesh.topology.cells.source import Source
from bethemesh.topology.draft import Draft

_TITLE = re.compile(r"(?m)^Table: *(Links|Neighbors|Topology|HNA|MID|Routes)[ \t,;]*$")
_BROKEN_COST = 2**22

Aliases = dict[str, str]


def recognises(source: Source) -> bool:
    document = source.document
    listed = "lastHopIP" in first_of(document, "topology")
    return listed or "remoteIP" in first_of(document, "links") or bool(_TITLE.search(source.head))


def read(source: Source) -> Draft:
    """Read the mesh's topology or, in a dump without it, the links of the router that wrote it."""
    draft = Draft(source.reading, mesh=True)
    document = source.document
    whole, own, aliases = _from_json(document, draft) if document else _from_text(source)
    if not whole and not own:
        raise source.reading.error("this OLSR dump has no topology. Ask olsrd for /topology.")
    if not whole:
        draft.notices.append("Read one router's own links, as the dump has no topology.")
    listed = whole or own
    edges = [(aliases.get(u, u), aliases.get(v, v), data) for u, v, data in listed if data]
    if broken := len(listed) - len(edges):
        draft.notices.append(f"Left out {counted(broken, 'entry', 'entries')} of infinite cost.")
    routers = dict.fromkeys(aliases.get(end, end) for u, v, _ in listed for end in (u, v))
    add_graph(draft, [(name, {}) for name in routers], edges)
    return draft


def _edge(u: str, v: str, lq: Any, nlq: Any, cost: Any) -> Edge:
    """Return an edge, which has no attributes if olsrd has given it up."""
    broken = cost == "INFINITE" or (isinstance(cost, int | float) and cost >= _BROKEN_COST)
    return u, v, {} if broken else {"LQ": lq, "NLQ": nlq}


def _from_text(source: Source) -> tuple[list[Edge], list[Edge], Aliases]:
    edges: dict[str, list[Edge]] = {"Topology": [], "Links": []}
    aliases: Aliases = {}
    title, header = "", None
    for number, line in enumerate(source.text.split("\n"), 1):
        cells = re.findall(r"[^\s;,]+" if title == "MID" else r"[^\s;]+", line)
        if line.startswith("Table:"):
            title, header = line.removeprefix("Table:").strip(" \t,;"), None
        elif not cells or cells[0].startswith("#"):
            continue
        elif header is None and not re.match(r"[0-9a-fA-F]*[.:][0-9a-fA-F:]", cells[0]):
            header = cells
        elif title == "MID":
            aliases |= dict.fromkeys(cells[1:], cells[0])
        elif title in edges:
            values = cells[3 if "Hyst." in (header or ()) else 2 :]
            if len(cells) < 2 or len(values) in (1, 2):
                raise source.reading.error(
                    "expected two addresses, LQ, NLQ and a cost. Dump it again.", f"line {number}"
                )
            u, v = cells[1::-1] if title == "Topology" else cells[:2]
            edges[title].append(_edge(u, v, *(values[:3] or [None] * 3)))
    return edges["Topology"], edges["Links"], aliases


def _from_json(document: Object, draft: Draft) -> tuple[list[Edge], list[Edge], Aliases]:
    def listed(graph: Object, key: str) -> list[Object]:
        return objects_of(graph, key, draft) if key in graph else []

    def edges(key: str, ends: tuple[str, str], cost: str) -> list[Edge]:
        found = []
        for number, entry in enumerate(listed(document, key), 1):
            u, v = (id_of(entry, end, f"{key} {number}", draft) for end in ends)
            lq, nlq = entry.get("linkQuality"), entry.get("neighborLinkQuality")
            found.append(_edge(u, v, lq, nlq, entry.get(cost)))
        return found

    aliases: Aliases = {}
    for entry in listed(document, "mid"):
        main = entry["main"] if isinstance(entry.get("main"), dict) else entry
        for alias in listed(entry, "aliases"):
            aliases[id_of(alias, "ipAddress", "mid", draft)] = id_of(
                main, "ipAddress", "mid", draft
            )
    whole = edges("topology", ("lastHopIP", "destinationIP"), "tcEdgeCost")
    return whole, edges("links", ("localIP", "remoteIP"), "linkCost"), aliases
