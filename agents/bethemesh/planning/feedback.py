"""Checks a request for feedback or an emulated air, and fills in what it leaves open."""

from collections.abc import Iterator

from bethemesh.agent.rounds import check_feedback
from bethemesh.algorithms.registry import BASELINES, find_algorithm
from bethemesh.errors import InputError, quote
from bethemesh.faults.scenario import Scenario
from bethemesh.protocol.settings import RunSettings
from bethemesh.topology.model import Topology


def with_air(settings: RunSettings, on_radios: bool) -> RunSettings:
    """Return the settings with the air that the links measure: none, if they have real radios."""
    if not settings.measures:
        return settings
    if settings.algorithm in BASELINES:
        raise InputError(
            f"{settings.algorithm} already learns from rates that it measures on a medium of its "
            "own, so --feedback and --air do not apply."
        )
    check_feedback(settings)
    if on_radios and settings.air:
        raise InputError(
            "--air is for `bethemesh run` and Compose. These agents measure the real air, "
            "each through its --radio."
        )
    return settings if on_radios else settings.model_copy(update={"air": settings.air or "ideal"})


def check_air_events(settings: RunSettings, scenario: Scenario, source: str) -> None:
    for number, event in enumerate(scenario.events, 1):
        place = f"{source}, event {number}: {event.action}"
        if event.action in ("idle", "conflict") and settings.feedback and not settings.air:
            raise InputError(f"{place} changes an emulated air, but these agents have real radios.")
        if event.action == "idle" and not settings.air:
            raise InputError(f"{place} shows only on an emulated air. Add --feedback or --air.")


def feedback_warnings(
    topology: Topology, settings: RunSettings, scenario: Scenario
) -> Iterator[str]:
    if settings.feedback and not find_algorithm(settings.algorithm).corrected:
        yield (
            f"{settings.algorithm} is shown each link's airtime, but nothing is added to its r, "
            "because its class does not set `corrected`."
        )
    for number, event in enumerate(scenario.events, 1):
        known = (
            (link, other)
            for link in (event.link if event.action == "conflict" else ())
            for other in topology.links[topology.index[link]].neighbors
            if other in (event.others or ())
        )
        if pair := next(known, None):
            yield (
                f"Event {number} adds a conflict between {quote(pair[0])} and {quote(pair[1])}, "
                "which the topology already has."
            )
