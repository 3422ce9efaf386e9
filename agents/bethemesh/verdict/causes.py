"""The likely cause of each failed answer, and the options that are likely to remove it."""

from collections.abc import Sequence
from typing import Any

from bethemesh.agent.rounds import MEASURED_ROUNDS
from bethemesh.algorithms.registry import BASELINES, BUILT_IN, find_algorithm
from bethemesh.analysis.delivery import LONG_WAIT, RADIO_CAP
from bethemesh.faults.hidden import true_topology
from bethemesh.faults.scenario import Scenario
from bethemesh.protocol.model import MAX_ROUNDS
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import Answer, LinkResult, RunResult

_PAIRWISE = ("bum", "bum-newton")
# What decides a run's values, and so belongs in the command that repeats it.
_CARRIED_OVER = (
    "alpha",
    "beta",
    "margin",
    "max_intensity",
    "mode",
    "on_silence",
    "seed",
    "engine",
    "feedback",
    "air",
)


class Diagnosis:
    """Each answer that it explains adds to the changes that `retry` offers."""

    def __init__(self, folder: RunFolder, result: RunResult, links: Sequence[LinkResult]) -> None:
        self._folder, self._settings, self._result = folder, folder.settings, result
        self._links = {link.id: link for link in links}
        self._highest = max(link.r or 0.0 for link in links)
        self._changes: dict[str, Any] = {}

    def explained(self, answer: Answer) -> Answer:
        if answer.holds is not False:
            return answer
        links = [self._links[link] for link in answer.links]
        cause: str | None
        if answer.question == "settled":
            cause = self._of_unrest()
        elif answer.question == "intended" and any(map(self._misses_for_good, links)):
            cause = self._of_misses(links)
        else:
            cause = self._of_waits(links)
        return answer.model_copy(update={"cause": cause})

    def retry(self) -> list[str]:
        """Return the options that repeat the run with the changes, or none if there are none."""
        if not self._changes:
            return []
        changes = dict(self._changes)
        algorithm = changes.pop("algorithm", self._settings.algorithm)
        if algorithm != self._settings.algorithm or "feedback" in changes:
            changes.pop("rounds", None)
        kept = self._settings.model_dump(include=set(_CARRIED_OVER), exclude_defaults=True)
        if self._folder.scenario.as_table() != Scenario().as_table():
            kept |= {"faults": self._folder.path / "scenario.toml", "rounds": self._result.rounds}
        if "feedback" in changes and kept.get("rounds", MEASURED_ROUNDS) <= MEASURED_ROUNDS:
            kept.pop("rounds", None)
        if kept.get("feedback") and kept.get("air") == "ideal":
            del kept["air"]
        options = ["-a", algorithm]
        for name, value in (kept | changes).items():
            shown = repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
            options += [f"--{name.replace('_', '-')}", *([] if value is True else [shown])]
        return options

    def _misses_for_good(self, link: LinkResult) -> bool:
        return abs(link.relative_error or 0) > 0.01

    def _of_unrest(self) -> str:
        algorithm = self._settings.algorithm
        if self._result.goal == "rates" and algorithm not in BASELINES:
            return "The targets ask for more than the channel has. Lower them."
        if algorithm == "bum":
            self._use_cliques()
            return "bum takes small steps, and where many links all conflict it swings for long."
        self._lengthen()
        return "The run was too short."

    def _of_misses(self, links: Sequence[LinkResult]) -> str | None:
        algorithm, cap = self._settings.algorithm, self._settings.max_intensity
        is_capped = cap is not None and self._highest >= cap
        if self._result.settled_round is None:
            return None
        folder = self._folder
        is_misled = (
            true_topology(folder.topology, folder.scenario, folder.last_round) != folder.topology
        )
        if is_misled and not self._settings.feedback:
            if algorithm in _PAIRWISE:
                self._use_cliques()
            self._add_feedback()
            return "The air has a conflict that the agents do not know of."
        if algorithm in _PAIRWISE:
            self._use_cliques()
            return (
                f"{algorithm} looks at conflicts two links at a time, which is exact only where "
                "they form no cycle."
            )
        if self._result.goal == "rates" and is_capped and any(k.r == cap for k in links):
            return "The cap on r holds links below their targets. Lower the targets."
        if algorithm not in BUILT_IN:
            return None
        if algorithm == "bas" and self._has_triangle():
            self._changes["algorithm"] = "bas-clique"
            return (
                "bas looks at conflicts two links at a time, and here three or more all conflict."
            )
        if not self._add_feedback():
            self._lengthen()
            return "Links ask for more than the channel has, or have had too little time to learn."
        cycles = "conflicts form a ring of four or more links, as in a grid"
        more = ", or where the cap on r holds a link back" if is_capped else ""
        return f"The model of {algorithm} is off where {cycles}{more}."

    def _of_waits(self, links: Sequence[LinkResult]) -> str:
        # A link that transmits once in a hundred frames meets a wait of a thousand now and then.
        if all(link.intended < 10 / LONG_WAIT for link in links):
            return "These links intend so little that their turns are far apart."
        if self._highest > RADIO_CAP:
            if self._settings.algorithm in _PAIRWISE:
                self._use_cliques()
            self._changes["max_intensity"] = RADIO_CAP
            return (
                f"Intensities reach {self._highest:.3g}, so links that have the channel take it "
                "again before their neighbours find it free."
            )
        if self._settings.algorithm in _PAIRWISE:
            self._use_cliques()
        self._add_feedback()
        return "Groups of links that block each other take turns too slowly."

    def _lengthen(self) -> None:
        self._changes["rounds"] = min(4 * self._result.rounds, MAX_ROUNDS)

    def _use_cliques(self) -> None:
        cap = self._settings.max_intensity
        self._changes["algorithm"] = "bum-clique"
        self._changes["max_intensity"] = RADIO_CAP if cap is None else min(cap, RADIO_CAP)
        # Without a triangle, cliques are pairs again, and only measuring can do better.
        if not self._has_triangle() and self._result.settled_round is not None:
            self._add_feedback()

    def _add_feedback(self) -> bool:
        algorithm = self._changes.get("algorithm", self._settings.algorithm)
        if (
            self._settings.feedback
            or algorithm not in BUILT_IN
            or not find_algorithm(algorithm).corrected
        ):
            return False
        self._changes["feedback"] = True
        return True

    def _has_triangle(self) -> bool:
        neighbors = [set(row) for row in self._folder.topology.adjacency]
        return any(neighbors[i] & neighbors[j] for i, j in self._folder.topology.conflicts())
