"""Maximal cliques as regions: exact on chordal graphs, for one neighbour list a link."""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from math import fsum, log
from operator import itemgetter, mul
from typing import Any

from bethemesh.algorithms.base import MAX_NOTE_BYTES, Algorithm, Note, Start, Update, View
from bethemesh.algorithms.regions import (
    MAX_REGIONS,
    LocalGraph,
    TooLargeError,
    counting_numbers,
    members,
)

MIN_SLACK = 1e-12
"""Less idle time than this is rounding error: the region is full."""

EDGES_REMARK = (
    f"A link in more than {MAX_REGIONS:,} clique regions, or with too many neighbours to list, "
    "fell back to the paper's edge regions."
)


def fits(note: Note) -> bool:
    """Return whether a note can be sent, with room left for a few flags."""
    return len(json.dumps(note)) < MAX_NOTE_BYTES - 100


def introduction(neighbors: Sequence[str]) -> dict[str, Any]:
    """Return the note that lists a link's neighbours."""
    note = {"neighbors": sorted(neighbors)}
    return note if fits(note) else {"neighbors": [], "edges_only": True}


def entry(note: Note, key: str) -> Any:
    """Return what a note has under `key`, or None. Notes from the network can have any shape."""
    return note.get(key) if isinstance(note, dict) else None


def strings(value: object) -> list[str] | None:
    return value if isinstance(value, list) and set(map(type, value)) <= {str} else None


def _introductions(view: View) -> dict[str, tuple[object, bool]]:
    notes = {other: view.notes.get(other) for other in view.rates}
    return {
        other: (entry(note, "neighbors"), bool(entry(note, "edges_only")))
        for other, note in notes.items()
    }


class Cliques:
    """The clique regions that hold one link, found from its neighbours' lists.

    A link with too many of them says `edges_only` in its note. It and its neighbours then leave
    it out of every clique, and keep each of its conflicts as a region of two.
    """

    def __init__(self, link: str, view: View) -> None:
        self._heard = _introductions(view)
        self.seen = list(view.rates), dict(view.notes)
        """The neighbours and notes of the last view. It is replaced only when they differ."""
        self.lists = {other: strings(names) or [] for other, (names, _) in self._heard.items()}
        """Each neighbour's neighbours."""
        self.graph = graph = LocalGraph(link, {**self.lists, link: list(view.rates)})
        self.note = introduction(list(view.rates))
        apart = graph.region(other for other, (_, edges_only) in self._heard.items() if edges_only)
        try:
            # The verdict ignores the neighbours' verdicts, or they would chase each other.
            numbers = self._numbers(apart=0)
            if apart:
                numbers = self._numbers(apart)
        except TooLargeError:
            self.note["edges_only"] = True
        self.edges_only = "edges_only" in self.note
        if self.edges_only:
            numbers = self._numbers(apart=graph.adjacency[graph.me])

        self.numbers = numbers
        self.regions = [(graph.names(region), c) for region, c in numbers.items()]
        """Each region's links and counting number."""
        self._counts = list(numbers.values())
        # One link's getter would give its rate, and not a tuple of rates.
        self._getters = [(itemgetter(*links), len(links) > 1) for links, _ in self.regions]
        self.remark = EDGES_REMARK if self.edges_only else ""

    def _numbers(self, apart: int) -> dict[int, int]:
        alone = 1 << self.graph.me
        numbers = counting_numbers(self.graph.cliques(excluded=apart))
        numbers |= {alone | 1 << k: 1 for k in members(apart)}
        numbers[alone] = numbers.get(alone, 0) - apart.bit_count()
        return {region: c for region, c in numbers.items() if c}

    def describes(self, view: View) -> bool:
        """Return whether these regions still stand."""
        # An unchanged note is the same object, so this takes no look inside one.
        if (seen := (list(view.rates), view.notes)) != self.seen:
            if self._heard != _introductions(view):
                return False
            self.seen = seen[0], dict(view.notes)
        return True

    @cached_property
    def maximal(self) -> list[int]:
        """The places in `regions` of those that lie in no other."""
        return [
            place
            for place, (region, c) in enumerate(self.numbers.items())
            if c == 1 and sum(region & other == region for other in self.numbers) == 1
        ]

    @cached_property
    def on_square(self) -> bool:
        """Whether the link lies on a chordless 4-cycle, which no clique accounts for."""
        return any(self.graph.squares())

    def slacks(self, rates: Mapping[str, float]) -> list[float]:
        """Return s_R = 1 − Σ_R y for each region: the time for which all its links are silent."""
        return [
            1 - (fsum(get(rates)) if is_group else get(rates)) for get, is_group in self._getters
        ]

    def overloaded(self, slacks: Sequence[float]) -> tuple[str, ...]:
        """Return the links of the fullest region if it has no slack left."""
        least = min(slacks)
        return self.regions[slacks.index(least)][0] if least < MIN_SLACK else ()

    def intensity(self, y: float, slacks: Sequence[float]) -> float:
        """Return r = log y − Σ c_R log s_R."""
        return log(y) - fsum(map(mul, self._counts, map(log, slacks)))


class CliqueRule(Algorithm):
    """A rule that keeps its clique regions until the neighbours or their lists change."""

    _cliques: Cliques | None = None

    def cliques(self, view: View) -> Cliques:
        if self._cliques is None or not self._cliques.describes(view):
            self._cliques = Cliques(self.parameters.link, view)
        return self._cliques


class BasClique(CliqueRule):
    """BAS on clique regions: one exchange of λ and neighbour lists, then a closed form."""

    goal = "rates"
    rounds = 1
    corrected = True

    def start(self, neighbors: Sequence[str]) -> Start:
        assert self.parameters.rate is not None
        return Start(self.parameters.rate, introduction(neighbors))

    def update(self, view: View) -> Update:
        cliques = self.cliques(view)
        slacks = cliques.slacks({**view.rates, self.parameters.link: view.y})
        overloaded = cliques.overloaded(slacks)
        r = view.r if overloaded else cliques.intensity(view.y, slacks)
        return Update(r, view.y, note=cliques.note, overloaded=overloaded, remark=cliques.remark)
