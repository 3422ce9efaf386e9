"""A run's faults and changes in words, with those of one round and kind told once."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from bethemesh.errors import links_named, quote
from bethemesh.faults.scenario import Scenario, ScenarioEvent
from bethemesh.protocol.messages import Event

MAX_ENTRIES = 200

# What was done to the run, with its label on an axis.
_CAUSES = {
    "kill": ("kill", "{links} killed"),
    "died": ("crash", "{links} died"),
    "pause": ("pause", "{links} paused"),
    "partition": ("partition", "A partition cut off {links}"),
    "conflict": ("conflict", "A conflict that the agents do not know of began at {links}"),
    "conflict ended": ("cleared", "The unknown conflict at {links} ended"),
    "idle": ("idle", "{links} ran out of things to send"),
    "idle ended": ("busy", "{links} had things to send again"),
    "rejoined": ("healed", "The partition around {links} ended"),
    "vanished": ("lost", "The broker lost {links}"),
    "kill-broker": ("broker", "The broker was killed"),
    "kill-coordinator": ("coordinator", "The coordinator was killed"),
    "set-rate": ("new rate", "A new target rate for {links}"),
    "set-weight": ("new weight", "A new weight for {links}"),
    "leave": ("leave", "{links} left the air"),
    "join": ("join", "{links} came on the air"),
    "neighbors": ("conflicts", "The conflicts of {links} changed"),
}
# The air, or each receiver, applies these for itself, so nobody logs them.
_UNLOGGED = ("partition", "conflict", "idle")
_EFFECTS = {
    "healed pause": "{links} went on",
    "healed kill-broker": "The broker was restarted",
    "healed kill-coordinator": "The coordinator was restarted",
    "resumed": "{links} resumed from a checkpoint",
    "lost": "Some of the trace of {links} was lost",
    "dropped": "{links} dropped {other}",
    "taken-back": "{links} took {other} back",
}


class _Key(NamedTuple):
    round: int
    kind: str
    other: str = ""


@dataclass
class _Cut:
    """A partition that lasts for a time, and has not yet ended."""

    fault: ScenarioEvent
    began_s: float = 0.0


class Entry(NamedTuple):
    round: int
    label: str | None
    """A word for the axis. None for what only followed from another entry."""
    text: str


class Timeline:
    """Keeps at most `MAX_ENTRIES` causes and as many effects, the earliest or the latest."""

    def __init__(self, scenario: Scenario, keeps_latest: bool = False) -> None:
        self._keeps_latest = keeps_latest
        self.is_cut_short = False
        self._causes: dict[_Key, dict[str, None]] = {}
        self._effects: dict[_Key, dict[str, None]] = {}
        for fault in scenario.events:
            if fault.action in _UNLOGGED:
                self._add(_Key(fault.at_round, fault.action), fault.link)
                if fault.for_rounds:
                    end = fault.at_round + fault.for_rounds
                    self._add(_Key(end, f"{fault.action} ended"), fault.link)
        self._cuts = [
            _Cut(fault) for fault in scenario.events if fault.action == "partition" and fault.for_s
        ]

    @property
    def timed_links(self) -> set[str]:
        """The links whose rounds `take_times` should be given."""
        return {cut.fault.link[0] for cut in self._cuts}

    def take_times(self, link: str, rounds: Iterable[tuple[int, float]]) -> None:
        """Take the times at which a link ended its next rounds, which tell when partitions end."""
        for round, time_s in rounds:
            for cut in [cut for cut in self._cuts if cut.fault.link[0] == link]:
                if round < cut.fault.at_round:
                    cut.began_s = time_s
                elif time_s >= cut.began_s + (cut.fault.for_s or 0):
                    self._add(_Key(round, "rejoined"), cut.fault.link)
                    self._cuts.remove(cut)

    def take(self, events: Iterable[Event]) -> None:
        for event in events:
            kind = f"healed {event.detail}" if event.kind == "healed" else event.kind
            other = str(event.detail) if kind in ("dropped", "taken-back") else ""
            # A coordinator's crash has no round.
            if (kind in _CAUSES or kind in _EFFECTS) and (event.link or kind != "died"):
                self._add(_Key(event.round, kind, other), [event.link] if event.link else [])

    def entries(self, reached: int) -> list[Entry]:
        """Return what has happened by the round `reached`, in order."""
        entries = []
        for (round, kind, other), links in (self._causes | self._effects).items():
            if kind.removesuffix(" ended") not in _UNLOGGED or round <= reached:
                label, words = _CAUSES.get(kind) or (None, _EFFECTS[kind])
                text = words.format(links=links_named(links, 4), other=quote(other))
                entries.append(Entry(round, label, f"{text[0].upper()}{text[1:]}."))
        return sorted(entries, key=lambda entry: entry.round)

    def _add(self, key: _Key, links: Iterable[str]) -> None:
        groups = self._causes if key.kind in _CAUSES else self._effects
        groups.setdefault(key, {}).update(dict.fromkeys(links))
        if len(groups) > MAX_ENTRIES:
            del groups[min(groups) if self._keeps_latest else key]
            self.is_cut_short = True
