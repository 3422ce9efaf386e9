"""What batadv-vis prints as `jsondoc`, or as `json` with one object a line."""

from bethemesh.topology.cells.attributes import Edge, add_graph
from bethemesh.topology.cells.json_objects import Object, first_of, id_of, objects_of
from bethemesh.topology.cells.source import Source
from bethemesh.topology.draft import Draft


def recognises(source: Source) -> bool:
    if "primary" in first_of(source.document, "vis"):
        return True
    lines = source.json if source.is_json and isinstance(source.json, list) else []
    return any(isinstance(line, dict) and line.keys() == {"primary"} for line in lines[:100])


def read(source: Source) -> Draft:
    """Merge each router's interfaces into it, and pass over its clients."""
    draft = Draft(source.reading, mesh=True)
    document = source.document or {"vis": source.json}
    owner: dict[str, str] = {}
    edges: list[Edge] = []
    for number, entry in enumerate(objects_of(document, "vis", draft), 1):
        where = f"entry {number}"
        if "of" in entry:
            owner[id_of(entry, "secondary", where, draft)] = id_of(entry, "of", where, draft)
        elif "primary" in entry:
            primary, others = id_of(entry, "primary", where, draft), entry.get("secondary")
            owner[primary] = primary
            owner |= dict.fromkeys(map(str, others if isinstance(others, list) else ()), primary)
        links = objects_of(entry, "neighbors", draft) if "neighbors" in entry else [entry]
        edges += (_edge(link, where, draft) for link in links if "neighbor" in link)
    merged = [(owner.get(u, u), owner.get(v, v), data) for u, v, data in edges]
    routers = dict.fromkeys([*owner.values(), *(end for u, v, _ in merged for end in (u, v))])
    add_graph(draft, [(name, {}) for name in routers], merged)
    return draft


def _edge(link: Object, where: str, draft: Draft) -> Edge:
    u, v = (id_of(link, end, where, draft) for end in ("router", "neighbor"))
    # The metric is 255 / TQ, which counts transmissions as ETX does.
    return u, v, {"ETX": link.get("metric", link.get("label")), **link}
