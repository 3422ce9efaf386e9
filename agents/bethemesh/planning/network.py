"""Works out what a served network should be, at first and after each of its operator's changes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from hashlib import sha256
from math import fsum, isfinite
from typing import Literal

from bethemesh.agent.served.order import Order
from bethemesh.errors import InputError, links_named, listing, quote, suggestion
from bethemesh.faults.fate import LinkFaults
from bethemesh.faults.scenario import Scenario
from bethemesh.planning.plan import Plan
from bethemesh.planning.targets import check_targets, with_targets
from bethemesh.protocol.settings import LinkConfig
from bethemesh.runfolder.network import Amendment, Network
from bethemesh.topology.cliques import heaviest_clique
from bethemesh.topology.model import Link, Topology
from bethemesh.topology.readers.native import native_text

KEPT = 100
"""How many amendments a network remembers, and how many processes of links that were removed."""
_LINES_KEPT = 12


def first_network(plan: Plan, run: str, processes: list[list[str]] | None = None) -> Network:
    ids, size = plan.topology.ids, plan.settings.links_per_process
    network = Network(
        run=run,
        goal=plan.goal,
        settings=plan.settings,
        faults=plan.scenario.as_table(),
        links=native_text(plan.topology),
        origin=digest(plan.topology),
        processes=processes or _in_groups(ids, size),
    )
    _check_rates(network)
    return network


def digest(topology: Topology) -> str:
    """Return what tells one network from another: its links, their conflicts and their demands."""
    links = sorted((k.id, sorted(k.neighbors), k.rate or 0, k.weight) for k in topology.links)
    return sha256(repr([(*each[:2], *map(float, each[2:])) for each in links]).encode()).hexdigest()


def plan_of(network: Network) -> Plan:
    return Plan(network.topology, network.settings, network.scenario, network.goal)


def orders_of(network: Network) -> dict[str, Order]:
    """Return each hosted link's order. One that was removed is off the air, and has no conflict."""
    configs, off = {link.id: link for link in plan_of(network).links}, set(network.off)
    idle_rate = 0.5 if network.goal == "rates" else None
    orders = {}
    for link in (link for process in network.processes for link in process):
        config = configs.get(link) or LinkConfig(id=link, rate=idle_rate)
        orders[link] = Order(
            v=1,
            run=network.run,
            link=link,
            version=network.version_of(link),
            config=config.model_copy(update={"neighbors": tuple(sorted(config.neighbors))}),
            on_air=link in configs and link not in off,
            faults=LinkFaults.of(config, network.scenario, network.settings.seed),
        )
    return orders


def with_link_set(
    network: Network, link: str, rate: float | None, weight: float | None, on_air: bool | None
) -> tuple[Network, list[str]]:
    """Return the next network, and what differs. None leaves a value as it is."""
    topology, algorithm = network.topology, network.settings.algorithm
    if link not in topology.index:
        raise InputError(f"There is no link {quote(link)}. {suggestion(link, topology.ids)}")
    if rate is not None and network.goal != "rates":
        raise InputError(f"--rate means nothing to {algorithm}, which chooses rates. Use --weight.")
    if weight is not None and network.goal == "rates":
        raise InputError(f"--weight means nothing to {algorithm}, which meets targets. Use --rate.")
    if rate is not None and not 0 < rate < 1:
        raise InputError(f"--rate is a share of the time, above 0 and below 1, not {rate:g}.")
    if weight is not None and not (weight > 0 and isfinite(weight)):
        raise InputError(f"--weight must be a finite number above 0, not {weight:g}.")
    links = tuple(
        replace(k, rate=rate or k.rate, weight=weight or k.weight) if k.id == link else k
        for k in topology.links
    )
    off = set(network.off)
    if on_air is not None:
        off = off - {link} if on_air else off | {link}
    return _amended(network, "set", replace(topology, links=links), off)


def with_topology(network: Network, topology: Topology) -> tuple[Network, list[str]]:
    """Like `with_link_set`. A link without a rate gets the one that --rate or --load gave."""
    if network.goal == "rates" and any(link.rate is None for link in topology.links):
        common = with_targets(topology, network.settings).links
        links = (own if own.rate else k for own, k in zip(topology.links, common, strict=True))
        topology = replace(topology, links=tuple(links))
    return _amended(network, "apply", topology, topology.index.keys() & network.off)


def _amended(
    network: Network, action: Literal["set", "apply"], topology: Topology, off: set[str]
) -> tuple[Network, list[str]]:
    """Return the network itself if no link's order would change."""
    shape = {"links": native_text(topology), "processes": _processes(network, topology)}
    # Not a copy, which would keep the topology that the network has cached.
    draft = Network.model_validate({**dict(network), **shape, "off": sorted(off)})
    before = orders_of(network)
    changed = [link for link, order in orders_of(draft).items() if order != before.get(link)]
    if not changed:
        return network, []
    _check_rates(draft)
    version, lines = network.version + 1, list(_differences(network, draft))
    more = [f"{len(lines) - _LINES_KEPT:,} more changed."] * (len(lines) > _LINES_KEPT)
    amendment = Amendment(
        version=version,
        at=datetime.now(UTC).isoformat(timespec="seconds"),
        action=action,
        links=changed,
        lines=lines[:_LINES_KEPT] + more,
    )
    versions = {k: n for k, n in network.versions.items() if k in draft.hosted}
    news = {
        "version": version,
        "versions": versions | dict.fromkeys(changed, version),
        "amendments": [*network.amendments, amendment][-KEPT:],
    }
    return draft.model_copy(update=news), lines


def _processes(network: Network, topology: Topology) -> list[list[str]]:
    """No link moves to another process, since that would restart the agents that share it."""
    idle = [own for own in network.processes if not any(k in topology.index for k in own)]
    was_running = {own[0] for own in network.running}
    idle.sort(key=lambda own: own[0] in was_running)
    fresh = sum(own[0] in was_running for own in idle)
    running = [own for own in network.processes if any(k in topology.index for k in own)]
    new = [link for link in topology.ids if link not in network.hosted]
    kept = idle[-max(KEPT, fresh) :]
    # Each newcomer has a process of its own, which can then go to any host.
    return [*kept, *running, *([link] for link in new)]


def _in_groups(links: Sequence[str], size: int) -> list[list[str]]:
    return [list(links[first : first + size]) for first in range(0, len(links), size)]


def _check_rates(network: Network) -> None:
    """Refuse targets that no intensities can meet, naming the links that are to blame."""
    if network.goal != "rates":
        return
    from bethemesh.analysis.capacity import overcommitted

    on_air = network.topology.only(network.topology.index.keys() - set(network.off))
    if not on_air.links:
        return
    check_targets(on_air, network.settings, Scenario())
    rates = [(link.rate or 0) + network.settings.margin for link in on_air.links]
    clique = heaviest_clique(on_air, rates)
    if (total := fsum(rates[place] for place in clique)) >= 1:
        raise InputError(
            f"L{links_named((on_air.ids[k] for k in clique), 30)[1:]} all conflict, but their "
            f"rates add up to {total:.4g}. Lower them to below 1 in total."
        )
    if found := overcommitted(on_air, rates):
        raise InputError(
            f"No schedule carries the rates of {links_named(found[0], 30)} together: they need "
            f"{found[1]:.4g} times as much time as there is. Lower them."
        )


def _differences(before: Network, after: Network) -> Iterator[str]:
    old, new = ({link.id: link for link in each.topology.links} for each in (before, after))
    demand = "rate" if after.goal == "rates" else "weight"
    yield from (f"Link {quote(link)} is removed." for link in old if link not in new)
    for link in new.values():
        name, value = f"Link {quote(link.id)}", getattr(link, demand)
        if link.id not in old:
            company = listing(link.neighbors) or "no other link"
            yield f"{name} is added, with {demand} {value:.12g}. It conflicts with {company}."
        elif value != (was := getattr(old[link.id], demand)):
            yield f"{name} goes from {demand} {was:.12g} to {value:.12g}."
        if link.id in old and (link.id in after.off) != (link.id in before.off):
            yield f"{name} {'leaves' if link.id in after.off else 'returns to'} the air."
    had, has = _conflicts(old, new), _conflicts(new, old)
    yield from (f"Links {listing(pair)} now conflict." for pair in sorted(has - had))
    yield from (f"Links {listing(pair)} no longer conflict." for pair in sorted(had - has))


def _conflicts(links: Mapping[str, Link], others: Mapping[str, Link]) -> set[tuple[str, str]]:
    """Return the conflicts between those links that are also among the others."""
    return {
        (link.id, other)
        for link in links.values()
        for other in link.neighbors
        if link.id < other and link.id in others and other in others
    }
