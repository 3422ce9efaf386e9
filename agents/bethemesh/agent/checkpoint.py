"""What an agent must remember to resume, bit for bit, after it is killed."""

from dataclasses import dataclass
from typing import Any, NamedTuple, final

from bethemesh.protocol.messages import Event, Row, Vote

new_tuple = tuple.__new__
"""Makes a named tuple from all its fields in half the usual time. A round makes four."""


class Progress(NamedTuple):
    """The part that changes every round."""

    round: int
    step: int
    y: float | None
    r: float
    memory: tuple[float, ...]
    previous_y: float | None


@dataclass(frozen=True, slots=True)
class Standing:
    """The part that seldom changes, and is stored only when it does."""

    rate: float | None
    weight: float
    notes: tuple[tuple[int, Any], ...] = ()
    """The last two notes, each with the round from which it held."""
    heard: tuple[str, ...] = ()
    """The neighbours whose values the last update used."""
    dropped: tuple[str, ...] = ()
    remark: str = ""
    back_at: float | None = None
    """When a link that left for a while returns."""
    events: int = 0
    done: bool = False
    idle: bool = False
    """Whether the link ran out of things to send in the last round that it measured."""
    votes: tuple[tuple[int, Vote], ...] = ()
    """The last two votes, each with the round from which it held."""
    still_since: int | None = None
    """The round since which a link that votes has stood still."""
    order: int = 0
    """The version of the order that a served link follows."""
    neighbors: tuple[str, ...] = ()
    """Those that the order gave it."""
    resting: bool = False
    """A served link has completed its round, and begins no other until something moves it."""


@final
class Record(NamedTuple):
    """An action: keep this. It must be safe before any later message leaves the process."""

    progress: Progress
    standing: Standing
    row: Row | None
    events: tuple[Event, ...]
