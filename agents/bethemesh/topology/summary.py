"""What a conflict graph looks like, in a few figures."""

from dataclasses import dataclass
from typing import Any

from bethemesh.errors import counted
from bethemesh.topology.cliques import Clique, heaviest_clique
from bethemesh.topology.model import Topology


def components(topology: Topology) -> list[list[int]]:
    """Return the places in each connected component, the largest component first."""
    seen: set[int] = set()
    found = []
    for start in range(len(topology)):
        if start in seen:
            continue
        members = [start]
        seen.add(start)
        for link in members:
            fresh = [other for other in topology.adjacency[link] if other not in seen]
            seen.update(fresh)
            members += fresh
        found.append(sorted(members))
    return sorted(found, key=len, reverse=True)


@dataclass(frozen=True)
class Summary:
    topology: Topology
    component_sizes: tuple[int, ...]
    degrees: tuple[int, ...]
    clique: Clique

    @classmethod
    def of(cls, topology: Topology) -> "Summary":
        sizes = tuple(map(len, components(topology)))
        return cls(topology, sizes, tuple(map(len, topology.adjacency)), heaviest_clique(topology))

    def lines(self) -> list[tuple[str, str]]:
        """Return (label, text) pairs for a person to read."""
        topology, degrees, sizes = self.topology, self.degrees, self.component_sizes
        taken = "taken as links; each edge is a conflict"
        if topology.vertices == "radios":
            taken = f"taken as radios; each edge is a link, {topology.interference} interference"
            if topology.sense is not None:
                taken += f" and carrier sensing at {topology.sense:g}"
        parts = f"{len(sizes):,}"
        if len(sizes) > 1:
            parts += (
                f" (the largest has {counted(sizes[0], 'link')}; {degrees.count(0):,} isolated)"
            )
        clique = counted(len(self.clique), "link")
        lines = [
            ("Vertices", taken),
            ("Links", f"{len(topology):,}"),
            ("Conflicts", f"{topology.conflict_count:,}"),
            ("Components", parts),
            ("Degree", f"{min(degrees)} to {max(degrees)}, mean {sum(degrees) / len(degrees):.1f}"),
            ("Largest clique", clique if self.clique.exact else f"at least {clique}"),
        ]
        if rates := [link.rate for link in topology.links if link.rate is not None]:
            lines.append(("Rates", _spread(rates)))
        if weights := [link.weight for link in topology.links if link.weight != 1]:
            lines.append(("Weights", _spread(weights)))
        if placed := sum(link.position is not None for link in topology.links):
            unit = "longitude and latitude" if topology.geographic else "metres"
            lines.append(("Positions", f"{counted(placed, 'link')}, taken as {unit}"))
        return lines

    def as_json(self) -> dict[str, Any]:
        topology, degrees = self.topology, self.degrees
        return {
            "format": 1,
            "name": topology.name,
            "vertices": topology.vertices,
            "interference": topology.interference,
            "sense": topology.sense,
            "geographic": topology.geographic,
            "conflicts": topology.conflict_count,
            "components": len(self.component_sizes),
            "isolated": degrees.count(0),
            "degree": {
                "min": min(degrees),
                "mean": sum(degrees) / len(degrees),
                "max": max(degrees),
            },
            "largest_clique": {
                "links": [topology.ids[place] for place in self.clique],
                "exact": self.clique.exact,
            },
            "notices": list(topology.notices),
            "links": [
                {
                    "id": link.id,
                    "neighbors": list(link.neighbors),
                    "rate": link.rate,
                    "weight": link.weight,
                    "position": link.position and list(link.position),
                }
                for link in topology.links
            ],
        }


def _spread(values: list[float]) -> str:
    low, high = min(values), max(values)
    span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    return f"{span}, on {counted(len(values), 'link')}"
