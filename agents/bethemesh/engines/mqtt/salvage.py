"""Completes a run folder from the agents' journals, for rows that no coordinator took."""

import shutil

from bethemesh.agent.journal import read_journal
from bethemesh.protocol.messages import Status
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.store import TraceStore


def salvage(folder: RunFolder, pids: dict[str, int]) -> int:
    """Return how many rows the journals added. The agents must have ended.

    Raise RunError if the disk will not take them. The journals are then their only copy.
    """
    added = 0
    with TraceStore(folder) as store:
        for path in sorted(folder.journal_dir.glob("*.journal")):
            for link, saved in read_journal(path).links.items():
                added += store.add(link, saved.rows, saved.events)
                progress, standing, *_ = saved.last
                status = Status(
                    phase="done" if standing.done else "running",
                    round=progress.round,
                    pid=pids.get(link),
                    dropped=list(standing.dropped),
                    counters=saved.counters,
                    settled=standing.resting,
                )
                known = store.statuses.get(link)
                if known is None or _is_newer(status, known):
                    store.statuses[link] = status
    return added


def _is_newer(status: Status, known: Status) -> bool:
    has_ended, had_ended = (each.phase == "done" or each.settled for each in (status, known))
    return status.round > known.round or (has_ended and not had_ended)


def remove_journals(folder: RunFolder) -> None:
    shutil.rmtree(folder.journal_dir, ignore_errors=True)
