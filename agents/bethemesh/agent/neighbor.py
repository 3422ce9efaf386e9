"""What an agent holds of one neighbour, whatever order its messages came in."""

from bethemesh.algorithms.base import Note
from bethemesh.protocol.messages import State, Vote

Sample = tuple[int, float | None, Note, Vote | None]
"""A round, and the neighbour's y, note and vote in it. A named tuple takes too long to make."""
UNHEARD: Sample = (-1, None, None, None)

_NOTES_KEPT = 4
_IN_DOUBT = -1


class Neighbor:
    __slots__ = (
        "_notes",
        "done",
        "dropped",
        "heard_at",
        "held",
        "known",
        "lacks_note",
        "newest",
        "note_round",
        "quiet_since",
    )

    def __init__(self, known: bool, dropped: bool, now: float = 0.0) -> None:
        self.known = known
        """Whether it has ever been there, in this life of the agent or an earlier one."""
        self.dropped = dropped
        self.done = False
        self.lacks_note = False
        self.newest = UNHEARD
        self.note_round: int | None = _IN_DOUBT
        """That of the newest sample, so that a state which names it needs no look at the notes."""
        self.held = [UNHEARD, UNHEARD]
        """Its samples for our round and the next, each at the parity of its round."""
        self.heard_at = 0.0
        self.quiet_since = now
        """Like `heard_at`, but not counting the time in which we could not have heard."""
        self._notes: dict[int, Note] = {}

    def hear(self, state: State, own_round: int, now: float) -> None:
        for value in (state.previous, state) if state.previous else (state,):
            since = value.note_round
            if value.note is not None and since is not None and since not in self._notes:
                self._notes[since] = value.note
                if len(self._notes) > _NOTES_KEPT:
                    del self._notes[next(iter(self._notes))]
                    self.note_round = _IN_DOUBT
            is_kept = self.keep(value.round, value.y, since, value.vote, own_round, now)
        self.done |= is_kept and state.done

    def keep(
        self,
        round: int,
        y: float | None,
        since: int | None,
        vote: Vote | None,
        own_round: int,
        now: float,
    ) -> bool:
        """Take a value whose note holds `since` that round. Return False if we lack that note."""
        self.known = True
        self.heard_at = self.quiet_since = now
        note = None
        if since is not None and (note := self._notes.get(since)) is None:
            self.lacks_note |= round > self.newest[0]
            self.note_round = _IN_DOUBT
            return False
        sample = round, y, note, vote
        if round > self.newest[0]:
            self.newest, self.note_round = sample, since
            self.lacks_note = False
        if own_round <= round <= own_round + 1 and self.held[round & 1][0] != round:
            self.held[round & 1] = sample
        return True

    def forget(self) -> Sample:
        """Drop all that it has said, and return the newest of that."""
        newest, self.newest, self.held, self._notes = self.newest, UNHEARD, [UNHEARD, UNHEARD], {}
        self.note_round = _IN_DOUBT
        return newest

    def sample_for(self, round: int) -> Sample:
        """Return the value to use in this round of lock step, or UNHEARD if it is still to come."""
        if (sample := self.held[round & 1])[0] == round:
            return sample
        # In lock step a neighbour is at most one round ahead. One that is further went on
        # without us and no longer has this round's value, so its newest must do.
        said = self.newest[0]
        return self.newest if said > round + 1 or (self.done and said < round) else UNHEARD
