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
                round, done = saved.last.progress.round, saved.last.standing.done
                known = store.statuses.get(link)
                if known is None or known.round < round or (done and known.phase != "done"):
                    store.statuses[link] = Status(
                        phase="done" if done else "running",
                        round=round,
                        pid=pids.get(link),
                        dropped=list(saved.last.standing.dropped),
                        counters=saved.counters,
                    )
    return added


def remove_journals(folder: RunFolder) -> None:
    shutil.rmtree(folder.journal_dir, ignore_errors=True)
