"""Says in a log who is waiting for whom."""

from collections.abc import Mapping
from logging import Logger

from bethemesh.errors import listing, quote
from bethemesh.protocol.messages import Status

_NOTABLE_S = 3.0


class WaitingLog:
    """Writes a line when a long wait or a drop begins, and one when it ends."""

    def __init__(self, log: Logger, timeout_s: float) -> None:
        self.notable_s = min(_NOTABLE_S, timeout_s / 2)
        self._log = log
        self._waits: dict[str, tuple[int, list[str]]] = {}
        self._drops: dict[str, list[str]] = {}

    def update(self, statuses: Mapping[str, Status]) -> None:
        for link, status in statuses.items():
            if status.dropped != self._drops.get(link, []):
                self._tell_drops(link, status.dropped)
            wait, told = (status.round, status.waiting_for), self._waits.get(link)
            if wait == told or status.problem:
                continue
            if status.waited_s >= self.notable_s:
                self._waits[link] = wait
                whom = listing(status.waiting_for)
                self._log.info("Link %s is waiting for %s in round %d.", quote(link), whom, wait[0])
            elif told is not None:
                del self._waits[link]
                self._log.info("Link %s is no longer waiting.", quote(link))

    def _tell_drops(self, link: str, dropped: list[str]) -> None:
        before, self._drops[link] = self._drops.get(link, []), dropped
        if gone := [other for other in dropped if other not in before]:
            self._log.info("Link %s goes on without the silent %s.", quote(link), listing(gone))
        if back := [other for other in before if other not in dropped]:
            self._log.info("Link %s has taken %s back.", quote(link), listing(back))
