"""What the live page says of each link, judged from the agents' newest reports."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import inf
from time import monotonic
from typing import Any, Literal

from bethemesh.coordinator.collector import Collector
from bethemesh.protocol.messages import Status
from bethemesh.protocol.settings import Rules, report_interval_s
from bethemesh.topology.model import Topology

LinkState = Literal[
    "unheard", "running", "waiting", "late", "cut-off", "dead", "failed", "off-air", "done"
]

_LONG_WAIT_S = 1.0
# Even a link that waits speaks about once a second, so this much silence is a fault.
_SILENCE_S = 2.5


@dataclass(frozen=True)
class Snapshot:
    """The collector's knowledge at one moment, safe to read in another thread."""

    statuses: Mapping[str, Status]
    ages_s: Mapping[str, float]
    """How long ago each link reported to this coordinator."""
    vanished: Collection[str]
    online_s: float | None
    """How long the broker has been reachable. None while it is not."""

    @classmethod
    def of(cls, collector: Collector) -> "Snapshot":
        now, since, links = monotonic(), collector.online_since, collector.folder.topology.index
        return cls(
            {link: status for link, status in collector.statuses.items() if link in links},
            {link: now - time for link, time in collector.reported_at.items()},
            {link for link in collector.vanished if link in links},
            None if since is None else now - since,
        )


class Health:
    """`killed` are links that the launcher saw die, and `off_air` those whose y is absent."""

    def __init__(
        self,
        topology: Topology,
        rules: Rules,
        snapshot: Snapshot,
        killed: Collection[str] = (),
        off_air: Collection[str] = (),
    ) -> None:
        self._topology, self._snapshot = topology, snapshot
        self._killed, self._off_air = killed, off_air
        self._silence_s = _SILENCE_S + 2 * (rules.heartbeat_s if rules.serve else rules.period_s)
        # A link that waits for the emulated air says nothing, and that is no fault of its own.
        self._waits_for_air = rules.air is not None and rules.mode == "sync"
        self._overdue_s = max(_SILENCE_S, 3 * report_interval_s(len(topology), rules.serve))
        self._speaking = {
            link: status
            for link, status in snapshot.statuses.items()
            if status.phase in ("starting", "running") and self._absence(link) is None
        }
        self._awaited = {
            other
            for status in self._speaking.values()
            if status.waited_s > _LONG_WAIT_S
            for other in status.waiting_for
        }
        self._deaf = {
            (link, other)
            for link, status in self._speaking.items()
            for other in self._unheard_by(status)
            if other in self._speaking
        }
        self.states = [self._state(link.id, link.neighbors) for link in topology.links]

    def is_up(self, link: str) -> bool:
        """Return whether the link's agent is reporting, and has not failed."""
        status = self._snapshot.statuses.get(link)
        is_heard = link in self._snapshot.ages_s and self._snapshot.online_s is not None
        return is_heard and self._absence(link) is None and not (status and status.problem)

    def broken(self) -> list[tuple[int, int]]:
        """Return the conflicts, as places, whose links both run although one hears nothing."""
        index = self._topology.index
        ends = ((index[link], index[other]) for link, other in self._deaf if other in index)
        return sorted({(min(pair), max(pair)) for pair in ends})

    def vanished(self) -> dict[str, int]:
        """Return the unfinished links that the broker has lost, and the round that each reached."""
        statuses, topology = self._snapshot.statuses, self._topology
        rounds = {}
        for link in self._snapshot.vanished:
            place = topology.index[link]
            if link in statuses and self.states[place] == "dead":
                # Its neighbours heard more of it than it had time to report.
                others = (statuses[k] for k in topology.links[place].neighbors if k in statuses)
                heard = [other.heard[link].round for other in others if link in other.heard]
                rounds[link] = max([statuses[link].round, *heard])
        return rounds

    def knowledge(self, place: int) -> dict[str, Any]:
        """Return what one agent last said that it knows. Ages are as of that report."""
        link = self._topology.links[place]
        status = self._snapshot.statuses.get(link.id) or Status(phase="starting", round=0)
        return {
            "state": self.states[place],
            "round": status.round,
            "pid": status.pid,
            "problem": status.problem,
            "counters": status.counters,
            "reported_s": self._snapshot.ages_s.get(link.id),
            "neighbors": [
                {
                    "place": self._topology.index[other],
                    "heard": status.heard.get(other),
                    "dropped": other in status.dropped,
                    "awaited": other in status.waiting_for and status.waited_s > _LONG_WAIT_S,
                }
                for other in link.neighbors
            ],
        }

    def _absence(self, link: str) -> LinkState | None:
        snapshot = self._snapshot
        if link in snapshot.vanished or link in self._killed:
            return "dead"
        if link not in snapshot.statuses:
            return "unheard"
        # Nobody is to blame for the time in which the coordinator could not have heard.
        silent_s = min(snapshot.ages_s.get(link, inf), snapshot.online_s or 0.0)
        return "late" if silent_s > self._overdue_s else None

    def _unheard_by(self, status: Status) -> set[str]:
        stale = (other for other, heard in status.heard.items() if heard.age_s > self._silence_s)
        expected = (k for k in stale if k in status.waiting_for or not self._waits_for_air)
        return {*status.dropped, *expected}

    def _is_waiting(self, status: Status) -> bool:
        ages_s = [heard.age_s for heard in status.heard.values()]
        is_stalled = self._waits_for_air and max(ages_s, default=0.0) > self._silence_s
        return status.waited_s > _LONG_WAIT_S or is_stalled

    def _state(self, link: str, neighbors: Collection[str]) -> LinkState:
        status = self._snapshot.statuses.get(link)
        if status and status.phase == "failed":
            return "failed"
        if status and status.phase == "done":
            return "off-air" if link in self._off_air else "done"
        if absence := self._absence(link):
            return absence
        listeners = [other for other in neighbors if other in self._speaking]
        if listeners and all((other, link) in self._deaf for other in listeners):
            return "cut-off"
        if self._is_waiting(self._speaking[link]):
            return "waiting"
        if link in self._awaited:
            return "late"
        return "off-air" if link in self._off_air else "running"
