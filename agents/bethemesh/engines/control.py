"""Repeats a run without one of its events, to tell what that event cost."""

from collections.abc import Sequence
from tempfile import TemporaryDirectory

from bethemesh.engines.sim import run_sim
from bethemesh.engines.watcher import Watcher
from bethemesh.faults.scenario import ScenarioEvent
from bethemesh.planning.plan import Plan
from bethemesh.runfolder.folder import RunFolder
from bethemesh.verdict.settling import Settling, measure_settling

MAX_UPDATES = 200_000
"""All repeats of one run together stop at this many updates, which take several seconds."""


class Repeater:
    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._updates = 0

    def __call__(self, left_out: Sequence[ScenarioEvent]) -> Settling | None:
        folder = self._folder
        self._updates += len(folder.topology) * folder.last_round
        if self._updates > MAX_UPDATES or folder.settings.air == "ns3":
            return None
        events = tuple(event for event in folder.scenario.events if event not in left_out)
        plan = Plan(
            folder.topology,
            folder.settings.model_copy(update={"engine": "sim"}),
            folder.scenario.model_copy(update={"events": events}),
            folder.manifest.goal,
        )
        with TemporaryDirectory(prefix="bethemesh-") as scratch:
            repeat = plan.new_folder(scratch)
            problem = run_sim(plan, repeat, Watcher()).problem
            return None if problem else measure_settling(repeat, repeat.events())
