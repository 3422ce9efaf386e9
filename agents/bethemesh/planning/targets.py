"""Gives each link its target rate, and checks that the graph can carry them."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, islice
from math import fsum
from typing import NamedTuple

from bethemesh.agent.rounds import make_rule
from bethemesh.algorithms.base import Update
from bethemesh.algorithms.clique import EDGES_REMARK
from bethemesh.algorithms.lockstep import lock_step
from bethemesh.algorithms.registry import BUILT_IN, find_algorithm
from bethemesh.errors import InputError, links_named, listing, quote
from bethemesh.faults.scenario import Scenario
from bethemesh.protocol.settings import Rules, RunSettings
from bethemesh.topology.cliques import heaviest_clique
from bethemesh.topology.model import Topology


def with_targets(topology: Topology, settings: RunSettings) -> Topology:
    rate = settings.rate
    if settings.load is not None:
        from bethemesh.analysis.capacity import symmetric_capacity

        rate = settings.load * symmetric_capacity(topology)
    if rate is not None:
        return replace(topology, links=tuple(replace(k, rate=rate) for k in topology.links))
    if lacking := [link.id for link in topology.links if link.rate is None]:
        raise InputError(
            f"{settings.algorithm} needs a target rate for {links_named(lacking, 5)}. "
            "Give --rate or --load, or rates in the topology file."
        )
    return topology


class Outlook(NamedTuple):
    warnings: list[str]
    falls_back: bool
    """Some link will use smaller regions, which its neighbours learn in one more exchange."""


def check_targets(topology: Topology, settings: RunSettings, scenario: Scenario) -> Outlook:
    """Raise InputError for targets that the algorithm cannot take."""
    falls_back = False
    warnings: list[str] = []
    for when, rates in _timeline(topology, scenario):
        rates = {link: rate + settings.margin for link, rate in rates.items()}
        present = topology if len(rates) == len(topology) else topology.only(rates)
        if not rates:
            continue
        _check_pairs(present, rates, when)
        if settings.algorithm != "bas" and settings.algorithm in BUILT_IN:
            falls_back |= _check_regions(present, rates, settings, when)
        clique = [present.ids[k] for k in heaviest_clique(present, [rates[k] for k in present.ids])]
        if not warnings and (total := fsum(rates[link] for link in clique)) >= 1:
            warnings.append(
                f"{when}The clique of {links_named(clique, 30)} asks for {total:.3g} of the "
                "channel, but only one of them can transmit at a time. Some will fall short."
            )
    if not warnings and (settings.load or 0) >= 1:
        warnings.append("No intensities can carry a load of 1 or more. Links will miss it.")
    return Outlook(warnings, falls_back)


def _timeline(topology: Topology, scenario: Scenario) -> Iterator[tuple[str, dict[str, float]]]:
    """Yield the rates of the links that may be on the air, at the start and after each change."""
    rates = {link.id: link.rate or 0.0 for link in topology.links}
    changes = [e for e in scenario.events if e.action in ("set-rate", "leave", "join")]
    changes.sort(key=lambda event: event.at_round)
    first_moves = {k: e.action for e in reversed(changes) if e.rate is None for k in e.link}
    absent = {link for link, action in first_moves.items() if action == "join"}
    if not changes or changes[0].at_round > 0:
        yield "", {link: rate for link, rate in rates.items() if link not in absent}
    for round, events in groupby(changes, key=lambda event: event.at_round):
        for event in events:
            if event.rate is not None:
                rates.update(dict.fromkeys(event.link, event.rate))
            elif event.action == "join":
                absent.difference_update(event.link)
            elif event.for_s is None:
                absent.update(event.link)
        present = {link: rate for link, rate in rates.items() if link not in absent}
        yield f"From round {round:,}: ", present


def _check_pairs(topology: Topology, rates: dict[str, float], when: str) -> None:
    if whole := [link for link, rate in rates.items() if rate >= 1]:
        raise InputError(
            f"{when}The target of {links_named(whole, 5)} comes to {rates[whole[0]]:.4g}, "
            "but a rate must be below 1."
        )
    pairs = ((topology.ids[i], topology.ids[j]) for i, j in topology.conflicts())
    if clashes := [(a, b) for a, b in pairs if rates[a] + rates[b] >= 1]:
        a, b = clashes[0]
        more = f" So do {len(clashes) - 1:,} more pairs." if len(clashes) > 2 else ""
        if len(clashes) == 2:
            more = f" So do {listing(clashes[1])}."
        raise InputError(
            f"{when}Links {quote(a)} and {quote(b)} conflict, but their rates add up to "
            f"{rates[a] + rates[b]:.4g}.{more} Lower them to below 1 in total."
        )


def last_updates(topology: Topology, rates: dict[str, float], settings: Rules) -> list[Update]:
    """Return what each link's rule for these targets ends with, in the order of `rates`."""
    rules = {link: make_rule(settings, link, rate, 1.0) for link, rate in rates.items()}
    exchanges = lock_step(rules, {link.id: link.neighbors for link in topology.links})
    [last] = deque(islice(exchanges, find_algorithm(settings.algorithm).rounds), maxlen=1)
    return [update for _, update in last.values()]


def _check_regions(
    topology: Topology, rates: dict[str, float], settings: RunSettings, when: str
) -> bool:
    """Try the rules in memory, and return whether a link gives up its cliques."""
    updates = last_updates(topology, rates, settings)
    for update in updates:
        if update.overloaded:
            raise InputError(
                f"{when}{settings.algorithm} cannot carry the rates of "
                f"{links_named(sorted(update.overloaded), 30)} together. Lower them."
            )
    return any(update.remark == EDGES_REMARK for update in updates)
