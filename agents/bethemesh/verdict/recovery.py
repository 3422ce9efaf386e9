"""What each fault or change cost, against the same run without it."""

from collections.abc import Callable, Sequence

from bethemesh.faults.scenario import ScenarioEvent
from bethemesh.protocol.messages import Event
from bethemesh.protocol.settings import CHANGES
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import Recovery
from bethemesh.verdict.settling import Settling

Control = Callable[[Sequence[ScenarioEvent]], Settling | None]
"""Repeats the run without these events. It gives None if that would take too long."""

# Agents without feedback never learn of these, so they have nothing to recover from.
_ON_THE_AIR = ("conflict", "idle")


def recoveries(
    folder: RunFolder, settling: Settling, events: Sequence[Event], control: Control | None
) -> list[Recovery]:
    reached = max((row.round for row in settling.last_rows.values()), default=-1)
    happened: dict[tuple[int, str], list[str]] = {}
    for fault in folder.scenario.events:
        if fault.action not in (*CHANGES, *_ON_THE_AIR) and fault.at_round <= reached + 1:
            happened.setdefault((fault.at_round, fault.action), []).extend(fault.link)
    for change in events:
        if change.kind in CHANGES:
            happened.setdefault((change.round, change.kind), []).append(change.link or "")
    # In lock step, a fault can change a value only by getting a link dropped.
    is_exact = folder.settings.mode == "sync" and all(e.kind != "dropped" for e in events)

    found = []
    for (at_round, action), links in sorted(happened.items()):
        settled = settling.settled_in(at_round)
        since, overlaps = at_round, False
        if action == "kill-coordinator" or (is_exact and action not in CHANGES):
            settled = at_round if at_round <= reached else None
        elif settled is not None and settled > at_round and not settling.was_still(at_round):
            own = [
                e for e in folder.scenario.events if (e.at_round, e.action) == (at_round, action)
            ]
            without = control(own) if control and own else None
            anyway = without.settled_in(at_round) if without else None
            since, overlaps = max(at_round, anyway or 0), anyway is None
        found.append(
            Recovery(
                action=action,
                links=sorted(links),
                at_round=at_round,
                rounds=None if settled is None else max(0, settled - since),
                seconds=None if settled is None else _seconds(settling, at_round, since, settled),
                overlaps=overlaps,
            )
        )
    return found


def _seconds(settling: Settling, at_round: int, since: int, settled: int) -> float:
    """Return the time of the event's own round, which holds any outage, and of those it added."""
    added_s = settling.seconds_between(since, max(since, settled))
    return round(settling.took_s.get(at_round, 0.0) + added_s, 4)
