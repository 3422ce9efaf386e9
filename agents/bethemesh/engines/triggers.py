"""Says when a scenario's process faults are due, and what a link that is gone means for the run."""

from collections.abc import Collection

from bethemesh.errors import links_named
from bethemesh.faults.scenario import Scenario, ScenarioEvent
from bethemesh.planning.plan import Plan

_PROCESS_FAULTS = ("kill", "pause", "kill-broker", "kill-coordinator")


class Triggers:
    """A fault strikes when its link is about to publish `at_round`; the broker and the
    coordinator are struck when the first link is."""

    def __init__(self, scenario: Scenario) -> None:
        self._pending: list[tuple[str | None, ScenarioEvent]] = [
            (link, event)
            for event in scenario.events
            if event.action in _PROCESS_FAULTS
            for link in event.link or (None,)
        ]
        self.are_pending = bool(self._pending)

    def rounds_of(self, link: str) -> list[int]:
        """Return the rounds at which this link may set off a fault."""
        return sorted({event.at_round for target, event in self._pending if target in (link, None)})

    def take(self, link: str, round: int) -> list[ScenarioEvent]:
        """Return the faults that are now due, each only once, with a link's own kill last."""
        due = [
            each for each in self._pending if each[0] in (link, None) and each[1].at_round <= round
        ]
        for each in due:
            self._pending.remove(each)
        self.are_pending = bool(self._pending)
        return sorted((event for _, event in due), key=lambda event: event.action == "kill")


def problem_of_gone(plan: Plan, gone: Collection[str]) -> str | None:
    """Return why a run is incomplete although every link that is left has finished, if it is."""
    if gone and (not plan.settings.drops_silent or len(gone) == len(plan.topology)):
        return f"The run lost {links_named(sorted(gone))} for good."
    return None
