"""A network as its source states it, before its vertices are taken as links or radios."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from bethemesh.errors import InputError, counted, listing
from bethemesh.topology.limits import MAX_CONFLICTS, MAX_VERTICES, check_size, id_problem
from bethemesh.topology.model import Channels, Vertices

Pair = tuple[int, int]
Value = TypeVar("Value")


@dataclass(frozen=True)
class Reading:
    """What the user said about a source. `load_topology` describes the fields."""

    source: str
    """How messages name it."""
    vertices: Vertices | None = None
    range_m: float | None = None
    format: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    keep_wired: bool = False
    threshold: float | None = None
    sense: float | None = None
    both_ways: bool = False
    channels: Channels | None = None

    @property
    def uses_quality(self) -> bool:
        asked = self.threshold is not None or self.sense is not None
        return asked or bool(self.columns.get("quality"))

    @property
    def wants_positions(self) -> bool:
        return self.range_m is not None or self.format == "positions"

    def error(self, problem: str, where: str = "") -> InputError:
        return InputError(f"{self.source}{where and ', '}{where}: {problem}")


class Measure(NamedTuple):
    """One kind of link quality, in which higher is better."""

    title: str
    means: dict[Pair, float]
    """By sender and receiver."""
    repeated: int
    """How many values share their mean with others."""
    in_decibels: bool


class Draft:
    """Collects vertices and edges from any reader, and counts what it has to drop.

    Rates, weights and channels are keyed by a vertex's place or by an edge's sorted pair.
    """

    def __init__(self, reading: Reading, mesh: bool = False) -> None:
        self.reading = reading
        self.name = ""
        self.mesh = mesh
        """Whether the format describes radios unless the user says otherwise."""
        self.directed = False
        """Whether the format expects each edge in both directions."""
        self.geographic = False
        self.places: dict[str, int] = {}
        self.positions: dict[int, tuple[float, ...]] = {}
        self.rates: dict[int | Pair, float] = {}
        self.weights: dict[int | Pair, float] = {}
        self.edge_ids: dict[Pair, str] = {}
        self.channels: dict[int | Pair, set[str]] = {}
        self.measures: list[Measure] = []
        """A delivery ratio comes before a signal level."""
        self.attached: set[int] = set()
        """The vertices that the source marks as networks behind a router."""
        self.rate_column = ""
        self.notices: list[str] = []
        self.entries: Counter[Pair] = Counter()

    @property
    def radios(self) -> bool:
        return self.reading.vertices == "radios" or (self.mesh and not self.reading.vertices)

    def vertex(self, name: str) -> int:
        """Return a vertex's place, adding it if it is new. A bad id raises `ValueError`."""
        place = self.places.get(name)
        if place is None:
            if problem := id_problem(name):
                raise ValueError(problem)
            place = self.places[name] = len(self.places)
        return place

    def number_vertices(self, count: int, first: int = 0) -> None:
        check_size(self.reading.source, count, MAX_VERTICES, "vertices")
        self.places = {str(first + place): place for place in range(count)}

    def connect(self, pairs: Iterable[Pair]) -> None:
        self.entries.update(pairs)

    def remove(self, places: Collection[int]) -> None:
        """Forget these vertices and their edges, and close up the places of the others."""
        names = [name for name, place in self.places.items() if place not in places]
        new = {self.places[name]: place for place, name in enumerate(names)}

        def of_vertices(old: Mapping[int, Value]) -> dict[int, Value]:
            return {new[i]: value for i, value in old.items() if i in new}

        def of_edges(old: Mapping[Pair, Value]) -> dict[Pair, Value]:
            return {(new[i], new[j]): v for (i, j), v in old.items() if i in new and j in new}

        def of_both(old: Mapping[int | Pair, Value]) -> dict[int | Pair, Value]:
            vertices = of_vertices({key: v for key, v in old.items() if isinstance(key, int)})
            edges = of_edges({key: v for key, v in old.items() if isinstance(key, tuple)})
            return dict([*vertices.items(), *edges.items()])

        self.places = {name: place for place, name in enumerate(names)}
        self.positions, self.edge_ids = of_vertices(self.positions), of_edges(self.edge_ids)
        self.rates, self.weights = of_both(self.rates), of_both(self.weights)
        self.channels, self.entries = of_both(self.channels), Counter(of_edges(self.entries))
        self.measures = [each._replace(means=of_edges(each.means)) for each in self.measures]

    def adjacency(self) -> list[list[int]]:
        """Return each vertex's sorted neighbours, with notices of the entries that add none."""
        source, entries = self.reading.source, self.entries
        check_size(source, len(self.places), MAX_VERTICES, "vertices")
        rows: list[list[int]] = [[] for _ in self.places]
        loops, edges, mirrored = [], 0, 0
        for i, j in entries:
            if i == j:
                loops.append(i)
            elif i > j and (j, i) in entries:
                mirrored += 1
            else:
                rows[i].append(j)
                rows[j].append(i)
                edges += 1
        check_size(source, edges, MAX_CONFLICTS, "edges")
        for row in rows:
            row.sort()
        self._report(loops, edges, mirrored)
        return rows

    def _report(self, loops: list[int], edges: int, mirrored: int) -> None:
        looped = sum(self.entries[i, i] for i in loops)
        if loops:
            ids = list(self.places)
            where = listing((ids[i] for i in loops), limit=4)
            self.notices.append(f"Dropped {counted(looped, 'self loop')}, at {where}.")
        repeats = self.entries.total() - looped - edges - (mirrored if self.directed else 0)
        if repeats:
            self.notices.append(f"Merged {counted(repeats, 'repeated edge')}.")
        if self.directed and edges > mirrored:
            one_way = counted(edges - mirrored, "one-way entry", "one-way entries")
            self.notices.append(f"Took {one_way} to hold in both directions.")
