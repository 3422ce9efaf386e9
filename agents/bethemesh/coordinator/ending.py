"""Says when a run that others started is over, and whether its trace is whole."""

from collections.abc import Iterable, Iterator
from time import monotonic

from bethemesh.coordinator.collector import Collector, rows_of
from bethemesh.coordinator.roll import log
from bethemesh.errors import links_named, listing, quote
from bethemesh.protocol.messages import Status
from bethemesh.protocol.waiting import WaitingLog
from bethemesh.runfolder.store import TraceStore

_LONGEST_TICK_S = 0.5


class Watch:
    """Call `has_ended` many times a second. Meanwhile it logs who is waiting for whom."""

    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._patience_s = collector.folder.settings.start_timeout_s
        self._waiting = WaitingLog(log, collector.folder.settings.timeout_s)
        self._looked_at = monotonic()
        self._listened_s = 0.0
        """A clock that stands still while we could hear nobody: offline, or stopped."""
        self._heard_s: dict[str, float] = {}
        """When each link last reported, on that clock."""
        self._missed: set[str] = set()

    def has_ended(self) -> bool:
        """Return whether every link is complete, has failed, or has been silent for too long."""
        collector = self._collector
        if len(collector.complete) == len(collector.folder.topology):
            return True
        refusals = {k: r for k, r in collector.roll.refusals.items() if k not in collector.statuses}
        self._tick(collector.reported_at | {link: each.at for link, each in refusals.items()})
        first_s = min(self._heard_s.values(), default=0.0)
        ended = {
            *collector.complete,
            *(link for link in collector.reported_at if collector.statuses[link].problem),
            *(link for link, each in refusals.items() if each.status.phase in ("done", "failed")),
        }
        silence_s = {
            link: self._listened_s - self._heard_s.get(link, first_s)
            for link in collector.folder.topology.ids
            if link not in ended
        }
        self._tell(silence_s)
        has_begun = bool(collector.statuses or refusals)
        return has_begun and all(each >= self._patience_s for each in silence_s.values())

    def _tick(self, reported_at: dict[str, float]) -> None:
        before, self._looked_at = self._looked_at, monotonic()
        if self._collector.online_since is not None:
            self._listened_s += min(self._looked_at - before, _LONGEST_TICK_S)
        self._heard_s |= {
            link: self._listened_s for link, at in reported_at.items() if at >= before
        }

    def _tell(self, silence_s: dict[str, float]) -> None:
        collector = self._collector
        self._waiting.update({link: collector.statuses[link] for link in collector.reported_at})
        notable_s = 2 * self._waiting.notable_s + 1
        missed = [link for link, each in silence_s.items() if each > notable_s]
        if news := [link for link in missed if link not in self._missed]:
            log.info("Waiting for a report from %s.", links_named(news))
        self._missed = set(missed)


def first_failure(statuses: Iterable[Status]) -> str | None:
    """Return the earliest problem of any link, preferring a cause to what followed from one."""
    failures = [(status.round, status.problem) for status in statuses if status.problem]
    return min(failures, key=lambda each: ("gave up" in each[1], each))[1] if failures else None


def problem_of(collector: Collector, store: TraceStore) -> str | None:
    """Return why the run is incomplete, if it is. The first of several causes says the most."""
    return next(_problems(collector, store), None)


def _problems(collector: Collector, store: TraceStore) -> Iterator[str]:
    folder, statuses = collector.folder, collector.statuses
    lost = [link for link in folder.topology.ids if link not in collector.complete]

    def length(link: str, round: int) -> str:
        return f"Link {quote(link)} finished at round {round:,}, not {folder.last_round:,}."

    for link in lost:
        if refusal := collector.roll.refusals.get(link):
            round = refusal.status.round
            is_misfit = refusal.status.phase == "done" and round != folder.last_round
            yield f"{length(link, round)} {refusal.reason}" if is_misfit else refusal.reason
    if failure := first_failure(statuses.values()):
        yield failure

    leavers = {link for e in folder.scenario.events if e.action == "leave" for link in e.link}
    gaps = dict(store.gaps)
    for link in sorted(collector.complete):
        status = statuses[link]
        is_early = status.round != folder.last_round and not folder.settings.until_settled
        if is_early and link not in leavers:
            advice = "Give the agents and the coordinator the same algorithm and --rounds."
            yield f"{length(link, status.round)} {advice}"
        if tail := range(store.next_round[link], rows_of(status, folder)):
            gaps.setdefault(link, tail)
    for link, gap in sorted(gaps.items()):
        yield (
            f"The trace has a gap: link {quote(link)} lacks rounds {gap[0]:,} to {gap[-1]:,}, "
            "which an earlier coordinator took. A coordinator resumes only with the same --out."
        )
    # A run may go on without a link, but only if a neighbour has seen it fall silent.
    may_drop = folder.settings.drops_silent and collector.complete
    dropped = {e.detail for e in folder.events() if e.kind == "dropped"} if may_drop else set()
    if unexplained := [link for link in lost if link not in dropped]:
        yield f"No final report came from {listing(unexplained)}."
