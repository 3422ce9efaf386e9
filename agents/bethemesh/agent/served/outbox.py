"""Holds a served link's trace in bounded room."""

from bethemesh.agent.checkpoint import Record
from bethemesh.agent.outbox import Outbox
from bethemesh.protocol.messages import Ack

MAX_ROWS = 10_000
MAX_EVENTS = 2_000


class ServedOutbox(Outbox):
    """Sends nothing until the coordinator has said how far its own copy goes."""

    def __init__(self, run: str, link: str, resumed: Record | None) -> None:
        super().__init__(run, link)
        self.first_round = resumed.progress.round if resumed else 0
        """The round in which this process took the link up."""
        self._made = (
            (self.first_round + resumed.standing.resting, resumed.standing.events)
            if resumed
            else (0, 0)
        )
        self._is_introduced = False

    def is_outdone(self, ack: Ack) -> bool:
        """Return whether the coordinator has more than our journal had, as after a power cut.

        What we hold would then contradict its copy, and is dropped.
        """
        is_first, self._is_introduced = not self._is_introduced, True
        if outdone := is_first and (ack.rows > self._made[0] or ack.events > self._made[1]):
            self.rows.clear()
            self.events.clear()
        return outdone

    def shed(self) -> tuple[int, int] | None:
        """Drop the older half if there is too much, and return its first and last round."""
        rows, events = self.rows, self.events
        if len(rows) <= MAX_ROWS and len(events) <= MAX_EVENTS:
            return None
        rounds = []
        while len(rows) > MAX_ROWS // 2:
            rounds.append(rows.popleft().round)
        while len(events) > MAX_EVENTS // 2:
            event = events.popleft()
            rounds += event.detail if event.kind == "lost" else [event.round]
        return min(rounds), max(rounds)

    def _batch_size(self) -> int:
        return super()._batch_size() if self._is_introduced else 0
