"""The conflict graph: links, and which of them cannot transmit together."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from typing import Literal

Vertices = Literal["links", "radios"]
Interference = Literal["one-hop", "two-hop"]
Channels = Literal["one", "wifi", "distinct"]
Format = Literal[
    "native",
    "edges",
    "adjlist",
    "matrix",
    "positions",
    "graphml",
    "gml",
    "dimacs",
    "node-link",
    "netjson",
    "meshviewer",
    "dot",
]


@dataclass(frozen=True, slots=True)
class Link:
    """One wireless link: a vertex of the conflict graph."""

    id: str
    neighbors: tuple[str, ...] = ()
    rate: float | None = None
    """The target rate λ, if the user gave one."""
    weight: float = 1.0
    """The factor on this link's utility."""
    position: tuple[float, ...] | None = None
    """(x, y) or (x, y, z) in metres; (longitude, latitude) in a geographic topology."""
    sender: str | None = field(default=None, compare=False)
    """The radio that sends on this link, where that is known."""


@dataclass(frozen=True)
class Topology:
    """A conflict graph. Conflicts are symmetric, and arrays follow the order of `links`."""

    links: tuple[Link, ...]
    name: str = ""
    vertices: Vertices = "links"
    """What the source's vertices were taken to be."""
    interference: Interference = "one-hop"
    geographic: bool = False
    notices: tuple[str, ...] = field(default=(), compare=False)
    """What the reader dropped or assumed, as sentences."""
    sense: float | None = None
    """The link quality from which a radio was taken to sense another, if one was given."""

    def __len__(self) -> int:
        return len(self.links)

    def _repr_html_(self) -> str:
        """Return what a notebook shows. The view is found by name, as it lies in a higher layer."""
        return str(import_module("bethemesh.pages.notebook.views").topology_html(self))

    @cached_property
    def ids(self) -> tuple[str, ...]:
        return tuple(link.id for link in self.links)

    @cached_property
    def index(self) -> Mapping[str, int]:
        """Each id's place in `links`."""
        return {link.id: place for place, link in enumerate(self.links)}

    @cached_property
    def adjacency(self) -> tuple[tuple[int, ...], ...]:
        """Each link's neighbours, by place."""
        index = self.index
        return tuple(tuple(index[other] for other in link.neighbors) for link in self.links)

    @property
    def conflict_count(self) -> int:
        return sum(len(link.neighbors) for link in self.links) // 2

    def conflicts(self) -> Iterator[tuple[int, int]]:
        """Yield each conflict once, as places (i, j) with i < j."""
        return ((i, j) for i, row in enumerate(self.adjacency) for j in row if i < j)

    def only(self, ids: Collection[str]) -> "Topology":
        """Return the conflict graph among these links alone."""
        kept = set(ids)
        links = tuple(
            replace(link, neighbors=tuple(other for other in link.neighbors if other in kept))
            for link in self.links
            if link.id in kept
        )
        return replace(self, links=links)
