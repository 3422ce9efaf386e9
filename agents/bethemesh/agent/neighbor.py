"""What an agent holds of one neighbour, whatever order its messages came in."""

from typing import NamedTuple

from bethemesh.algorithms.base import Note
from bethemesh.protocol.messages import State, Value

_NOTES_KEPT = 4


class Sample(NamedTuple):
    round: int
    y: float | None
    note: Note


class Neighbor:
    __slots__ = (
        "_held",
        "_notes",
        "done",
        "dropped",
        "heard_at",
        "known",
        "lacks_note",
        "newest",
        "quiet_since",
    )

    def __init__(self, known: bool, dropped: bool, now: float = 0.0) -> None:
        self.known = known
        """Whether it has ever been there, in this life of the agent or an earlier one."""
        self.dropped = dropped
        self.done = False
        self.lacks_note = False
        self.newest: Sample | None = None
        self.heard_at = 0.0
        self.quiet_since = now
        """Like `heard_at`, but not counting the time in which we could not have heard."""
        self._held: dict[int, Sample] = {}
        self._notes: dict[int, Note] = {}

    def hear(self, state: State, own_round: int, now: float) -> None:
        self.known = True
        self.heard_at = self.quiet_since = now
        if state.previous is not None:
            self._keep(state.previous, own_round)
        if self._keep(state, own_round) and state.done:
            self.done = True

    def forget(self) -> Sample | None:
        """Drop all that it has said, and return the newest of that."""
        newest, self.newest, self._held, self._notes = self.newest, None, {}, {}
        return newest

    def sample_for(self, round: int) -> Sample | None:
        """Return the value to use in this round of lock step, or None if it is still to come."""
        if (sample := self._held.get(round)) is not None:
            return sample
        newest = self.newest
        if newest is None:
            return None
        # In lock step a neighbour is at most one round ahead. One that is further went on
        # without us and no longer has this round's value, so its newest must do.
        ran_ahead = newest.round > round + 1
        return newest if ran_ahead or (self.done and newest.round < round) else None

    def _keep(self, value: Value, own_round: int) -> bool:
        round, since = value.round, value.note_round
        is_newest = self.newest is None or round > self.newest.round
        note = None
        if since is not None:
            if value.note is not None and since not in self._notes:
                self._notes[since] = value.note
                if len(self._notes) > _NOTES_KEPT:
                    del self._notes[next(iter(self._notes))]
            if (note := self._notes.get(since)) is None:
                self.lacks_note |= is_newest
                return False
        sample = Sample(round, value.y, note)
        if is_newest:
            self.newest = sample
            self.lacks_note = False
        if own_round <= round <= own_round + 1:
            held = self._held
            held.setdefault(round, sample)
            if len(held) > 2:
                del held[min(held)]
        return True
