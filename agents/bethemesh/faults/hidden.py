"""How a scenario makes the air differ from what the agents were told."""

from dataclasses import replace

from bethemesh.faults.scenario import Scenario
from bethemesh.topology.model import Topology


def true_topology(told: Topology, scenario: Scenario, round: int) -> Topology:
    """Return the graph that the air follows in a round: the agents' own, and unknown conflicts."""
    unknown: dict[str, set[str]] = {}
    for event in scenario.events:
        if event.action == "conflict" and event.lasts_in(round):
            for link in event.link:
                unknown.setdefault(link, set()).update(event.others or ())
            for other in event.others or ():
                unknown.setdefault(other, set()).update(event.link)
    if not unknown:
        return told
    links = (
        replace(
            k, neighbors=tuple(sorted({*k.neighbors, *unknown[k.id]}, key=told.index.__getitem__))
        )
        if k.id in unknown
        else k
        for k in told.links
    )
    return replace(told, links=tuple(links))


def idle_links(scenario: Scenario, round: int) -> set[str]:
    """Return the links that have nothing to send in a round."""
    idling = (e for e in scenario.events if e.action == "idle" and e.lasts_in(round))
    return {link for event in idling for link in event.link}
