"""Decides whose reports belong to this instance of the run."""

import logging
from time import monotonic
from typing import NamedTuple

from bethemesh.errors import listing, quote
from bethemesh.protocol.messages import Mark, Report, Status
from bethemesh.protocol.terms import differences, own_terms, terms_of
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.store import TraceStore

log = logging.getLogger("bethemesh.coordinator")

_ANEW = "To begin anew, give every agent --fresh and the coordinator a new --out."


class Refusal(NamedTuple):
    reason: str
    status: Status
    at: float
    """On this process's monotonic clock."""


class Roll:
    """A link's trace comes from one life of its agent: the first that had a row to give."""

    def __init__(self, folder: RunFolder, store: TraceStore) -> None:
        self.refusals: dict[str, Refusal] = {}
        """The last report that was refused for each link, until a better one makes up for it."""
        self.doubled: set[str] = set()
        """Links for which two processes with one life took turns to report."""
        self._replaced: set[tuple[str, str]] = set()
        self._folder = folder
        self._marks = store.marks
        self._terms = terms_of(folder.settings, folder.manifest.goal, folder.last_round)

    def objection(self, report: Report) -> str | None:
        """Return why the report must not be stored, or None."""
        link, mark = report.link, report.mark
        if link in self._marks and mark == self._marks[link]:
            return None
        reason = None
        if link in self._marks and _life(mark) != _life(self._marks[link]):
            reason = (
                f"A second agent reported for link {quote(link)}, and was refused: it is a "
                "duplicate, started from nothing, or belongs to another instance of the run."
            )
            self._folder.add_warning(reason)
        elif mark is not None:
            reason = self._on_settings(link, mark) or self._on_company(link, mark)
        if not reason:
            self.refusals.pop(link, None)
            self._note_process(link, mark)
            return None
        if link not in self.refusals or self.refusals[link].reason != reason:
            log.warning("%s", reason)
        self.refusals[link] = Refusal(reason, report.status, monotonic())
        return reason

    def _note_process(self, link: str, mark: Mark | None) -> None:
        if mark and (last := self._marks.get(link)) and last.process != mark.process:
            self._replaced.add((link, last.process))
            if (link, mark.process) in self._replaced:
                self.doubled.add(link)

    def _on_settings(self, link: str, mark: Mark) -> str | None:
        folder = self._folder
        known = folder.topology.links[folder.topology.index[link]]
        rate = known.rate and known.rate + folder.settings.margin
        expected = self._terms | own_terms(folder.manifest.goal, rate, known.weight)
        if difference := differences(mark.terms, expected):
            return (
                f"Link {quote(link)} was started with {difference}. "
                "Give the agents and the coordinator the same settings."
            )
        if mark.neighbors.keys() != set(known.neighbors):
            return (
                f"Link {quote(link)} was given the neighbours {listing(mark.neighbors) or 'none'}, "
                f"but in the topology it has {listing(known.neighbors) or 'none'}."
            )
        return None

    def _on_company(self, link: str, mark: Mark) -> str | None:
        """Both ends of a conflict must have worked with the agent that we know for the other."""
        for other, partner in mark.neighbors.items():
            if other not in self._marks:
                continue
            theirs = self._marks[other]
            ours = theirs.neighbors.get(link) if theirs else None
            if partner not in (None, _life(theirs)) or ours not in (None, mark.life):
                return (
                    f"Links {quote(link)} and {quote(other)} belong to different instances of the "
                    f"run: one has the journal of an earlier experiment, or started again. {_ANEW}"
                )
        return None


def _life(mark: Mark | None) -> str:
    return mark.life if mark else ""
