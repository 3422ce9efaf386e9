"""From a draft to a conflict graph, by the interference model."""

from collections.abc import Collection, Sequence

from bethemesh.errors import counted, listing
from bethemesh.topology.channels import Tuned, on_channels
from bethemesh.topology.draft import Draft, Pair
from bethemesh.topology.limits import (
    MAX_CONFLICTS,
    MAX_ID_LENGTH,
    MAX_VERTICES,
    check_size,
    printable,
)
from bethemesh.topology.measurements import hearing, select_edges
from bethemesh.topology.model import Interference, Link, Topology

JOINER = "--"
"""What stands between the ids of two radios in the id of their link."""

_FEWER = "Lower --range, raise --threshold or --sense, or read a part of the network."

Adjacency = Sequence[Collection[int]]


def build(draft: Draft, interference: Interference) -> Topology:
    reading = draft.reading
    if not draft.places:
        raise reading.error("there are no vertices. Check the file, or name its --format.")
    if interference == "two-hop" and not draft.radios:
        raise reading.error(
            "two-hop interference applies to radios, but the vertices are taken as links. "
            "Add --vertices radios, or drop --interference."
        )
    if reading.sense is not None and not draft.radios:
        raise reading.error(
            "--sense applies to radios, but the vertices are taken as links. If they are radios, "
            "add --vertices radios; if they are links, give --threshold in its place."
        )
    select_edges(draft)
    adjacency: Adjacency = draft.adjacency()
    if reading.range_m is not None:
        adjacency = _with_range(draft, adjacency, reading.range_m)
    if draft.radios:
        ends = _ends(draft, adjacency)
        links = _from_radios(draft, ends, adjacency, _silenced(draft, adjacency, interference))
        tuned = [_channels_between(draft, u, v) for u, v in ends] if draft.channels else []
    else:
        links = _as_is(draft, adjacency)
        places = range(len(links) if draft.channels else 0)
        tuned = [frozenset(draft.channels.get(place, ())) for place in places]
    links = on_channels(draft, links, tuned)
    return Topology(
        links,
        name=printable(draft.name),
        vertices="radios" if draft.radios else "links",
        interference=interference,
        geographic=draft.geographic and any(link.position for link in links),
        notices=tuple(draft.notices),
        sense=reading.sense,
    )


def _with_range(draft: Draft, stated: Adjacency, range_m: float) -> Adjacency:
    """Return the stated edges together with every pair of vertices in range."""
    from bethemesh.topology.geometry import neighbors_in_range

    if not draft.positions:
        raise draft.reading.error(
            "--range needs positions, and none were found. Drop --range, or name the "
            "coordinates, as in --column x=NAME --column y=NAME."
        )
    if missing := [name for name, place in draft.places.items() if place not in draft.positions]:
        draft.notices.append(
            f"--range could not apply to {counted(len(missing), 'vertex', 'vertices')} "
            f"without a position: {listing(missing, limit=4)}."
        )
    near = neighbors_in_range(draft, range_m, advice="Lower --range, and check the units.")
    if not any(stated):
        return near
    both = [sorted({*one, *other}) for one, other in zip(stated, near, strict=True)]
    before, after = (sum(map(len, rows)) // 2 for rows in (stated, both))
    check_size(draft.reading.source, after, MAX_CONFLICTS, "edges", "Lower --range.")
    draft.notices.append(
        f"--range added {counted(after - before, 'edge')} to the {before:,} already there."
    )
    return both


def _as_is(draft: Draft, adjacency: Adjacency) -> tuple[Link, ...]:
    ids = list(draft.places)
    return tuple(
        Link(
            name,
            tuple([ids[j] for j in adjacency[i]]),
            draft.rates.get(i),
            draft.weights.get(i, 1.0),
            draft.positions.get(i),
        )
        for i, name in enumerate(ids)
    )


def _ends(draft: Draft, adjacency: Adjacency) -> list[Pair]:
    """Return the two radios of each link."""
    reading = draft.reading
    check_size(reading.source, sum(map(len, adjacency)) // 2, MAX_VERTICES, "links", _FEWER)
    ends = [(u, v) for u, row in enumerate(adjacency) for v in row if u < v]
    if not ends:
        way_out = "Raise --range" if reading.range_m else "Give a --range"
        way_out += ", or use --vertices links."
        if reading.threshold is not None:
            way_out = "Lower --threshold."
        elif draft.measures or reading.both_ways:
            way_out = "Check the measurements."
        raise reading.error(
            " ".join(["no two radios share a wireless link.", *draft.notices, way_out])
        )
    return ends


def _silenced(draft: Draft, adjacency: Adjacency, interference: Interference) -> Adjacency:
    """Return, for each radio, the others whose links must wait while it is in use."""
    near: Adjacency = adjacency if interference == "two-hop" else [()] * len(adjacency)
    if draft.reading.sense is None:
        return near
    sensed = hearing(draft, draft.reading.sense)
    return [heard.union(row) for heard, row in zip(sensed, near, strict=True)]


def _channels_between(draft: Draft, u: int, v: int) -> Tuned:
    """Return a link's own channels, or else those that its radios have in common, or either's."""
    own, a, b = (frozenset(draft.channels.get(key, ())) for key in ((u, v), u, v))
    return own or a & b or a | b


def _from_radios(
    draft: Draft, ends: Sequence[Pair], adjacency: Adjacency, near: Adjacency
) -> tuple[Link, ...]:
    source = draft.reading.source
    check_size(source, _fewest(ends, adjacency, near), MAX_CONFLICTS, "conflicts", _FEWER)
    if idle := [name for name, row in zip(draft.places, adjacency, strict=True) if not row]:
        draft.notices.append(
            f"Left out {counted(len(idle), 'radio')} without a link: {listing(idle, limit=4)}."
        )

    incident: list[list[int]] = [[] for _ in adjacency]
    for place, (u, v) in enumerate(ends):
        incident[u].append(place)
        incident[v].append(place)
    radios = list(draft.places)
    ids, links, total = _link_ids(draft, ends), [], 0
    for place, (u, v) in enumerate(ends):
        silenced = {u, v, *near[u], *near[v]}
        others = set[int]().union(*(incident[radio] for radio in silenced)) - {place}
        total += len(others)
        check_size(source, total / 2, MAX_CONFLICTS, "conflicts", _FEWER)
        neighbors = tuple([ids[other] for other in sorted(others)])
        rate, weight = draft.rates.get((u, v)), draft.weights.get((u, v), 1.0)
        sender = radios[v if (v, u) in draft.entries and (u, v) not in draft.entries else u]
        links.append(Link(ids[place], neighbors, rate, weight, _midpoint(draft, u, v), sender))
    return tuple(links)


def _fewest(ends: Sequence[Pair], adjacency: Adjacency, near: Adjacency) -> float:
    """Return a lower bound on the number of conflicts, in linear time; exact for one-hop."""
    degree = [len(row) for row in adjacency]
    sharing = sum(d * (d - 1) / 2 for d in degree)
    # Summing degrees over the radios near one counts each link that they hold at most twice.
    heard = [sum(degree[w] for w in row) / 2 for row in near]
    return max(sharing, sum(max(heard[u], heard[v]) - 1 for u, v in ends) / 2)


def _link_ids(draft: Draft, ends: Sequence[Pair]) -> list[str]:
    """Name each link after its radios, with a number where that would not be unique."""
    half = (MAX_ID_LENGTH - len(f"{JOINER}#{MAX_VERTICES}")) // 2
    radios = list(draft.places)
    ids: dict[str, None] = {}
    for place, (u, v) in enumerate(ends):
        name = draft.edge_ids.get((u, v)) or f"{radios[u]}{JOINER}{radios[v]}"
        number = place
        while name in ids or len(name) > MAX_ID_LENGTH:
            name = f"{radios[u][:half]}{JOINER}{radios[v][:half]}#{number}"
            number += 1
        ids[name] = None
    return list(ids)


def _midpoint(draft: Draft, u: int, v: int) -> tuple[float, ...] | None:
    a, b = draft.positions.get(u), draft.positions.get(v)
    if a is None or b is None:
        return None
    middle = [p / 2 + q / 2 for p, q in zip(a, b, strict=True)]
    if draft.geographic and abs(a[0] - b[0]) > 180:  # the short way crosses the date line
        middle[0] += 180 if middle[0] <= 0 else -180
    return tuple(middle)
