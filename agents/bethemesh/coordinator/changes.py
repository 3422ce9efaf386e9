"""Times how long a served network takes to settle after each change."""

from collections.abc import Mapping
from time import monotonic

from bethemesh.coordinator.roll import log
from bethemesh.protocol.messages import Status
from bethemesh.runfolder.history import MAX_CHANGES, Change
from bethemesh.runfolder.network import Network
from bethemesh.runfolder.thinning import ThinningStore


def is_at_rest(statuses: Mapping[str, Status], measures: bool) -> bool:
    """Return whether these links have all settled, each on what the others now say.

    Links that measure the air keep moving a little, so their values are not compared.
    """
    return all(
        status.settled
        and all(
            measures or other in status.dropped or heard.y == statuses[other].y
            for other, heard in status.heard.items()
            if other in statuses
        )
        for status in statuses.values()
    )


class Stopwatch:
    """A change has settled when all its links follow it, and every link that is up is at rest."""

    def __init__(self, store: ThinningStore) -> None:
        self._store = store
        self._began: dict[int, float | None] = {
            change.version: None for change in store.history.changes if not change.settled
        }
        """When each change that is under way came. None if we have not watched ever since."""
        self._moved_at = 0.0

    @property
    def is_running(self) -> bool:
        return bool(self._began)

    def start(self, network: Network, live: Mapping[str, Status], is_watching: bool) -> None:
        changes = self._store.history.changes
        known = changes[-1].version if changes else 0
        if not (news := [each for each in network.amendments if each.version > known]):
            return
        overlaps = len(news) > 1 or not is_at_rest(live, network.settings.measures)
        round = max(self._store.next_round.values(), default=1) - 1
        changes = [
            *(k if k.settled else k.model_copy(update={"overlaps": True}) for k in changes),
            *(Change(**dict(each), round=round, overlaps=overlaps) for each in news),
        ][-MAX_CHANGES:]
        self._store.amend(changes=changes)
        self._began |= {each.version: monotonic() if is_watching else None for each in news}
        self._began = {k: at for k, at in self._began.items() if k >= changes[0].version}

    def lose_sight(self) -> None:
        self._began = dict.fromkeys(self._began)

    def see(self, before: Status | None, status: Status) -> None:
        """Take a report, and the one before it. The last that shows a move ends the time."""
        if (
            before is None
            or before.order != status.order
            or (before.round != status.round and not (before.settled and status.settled))
        ):
            self._moved_at = monotonic()

    def stop_if_settled(self, network: Network, live: Mapping[str, Status]) -> None:
        if not is_at_rest(live, network.settings.measures):
            return
        round = max((status.round for status in live.values()), default=0)
        changes = list(self._store.history.changes)
        for place, change in enumerate(changes):
            links = (link for link in change.links if link in network.topology.index)
            if change.version in self._began and all(
                link in live and (live[link].order or 0) >= change.version for link in links
            ):
                changes[place] = self._stop(change, round)
        if changes != self._store.history.changes:
            self._store.amend(changes=changes)

    def _stop(self, change: Change, reached: int) -> Change:
        if (began := self._began.pop(change.version)) is None:
            log.info("Change %d has settled.", change.version)
            return change.model_copy(update={"settled": True})
        seconds, rounds = round(max(0.0, self._moved_at - began), 2), max(0, reached - change.round)
        log.info("Change %d settled in %.3g s.", change.version, seconds)
        return change.model_copy(update={"settled": True, "seconds": seconds, "rounds": rounds})
