"""How a served network stands: who is on the air, whether it rests, and what its changes cost."""

from collections.abc import Iterator, Mapping, Sequence

from bethemesh.errors import links_named
from bethemesh.protocol.messages import Event, Status
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.history import History
from bethemesh.runfolder.result import Recovery
from bethemesh.verdict.settling import Settling

CHANGES_SHOWN = 10


def standing(folder: RunFolder, statuses: Mapping[str, Status], history: History) -> Settling:
    """Return the last rows of the links that are still there. Links judge their own settling."""
    rows, overloaded = {}, 0
    for link, row in folder.rows():
        rows[link] = row
        overloaded += row.overloaded
    present = {link: statuses[link] for link in rows if link in statuses}
    # Links that drop each other are cut off, and both still transmit.
    gone = {
        other
        for link, status in present.items()
        for other in status.dropped
        if other not in present or link not in present[other].dropped
    }
    rows = {link: row for link, row in rows.items() if link not in gone}
    reached = max((row.round for row in rows.values()), default=0)
    is_settled = all(
        link in present and present[link].settled and not row.overloaded
        for link, row in rows.items()
    )
    changed = [change.round for change in history.changes[-1:]]
    since = max([0, *changed, *history.whole_from.values()])
    settled = reached if is_settled else None
    return Settling(rows, settled, 0.0, overloaded, [min(since, reached)], [settled], {}, {})


def changes_of(history: History) -> list[Recovery]:
    return [
        Recovery(
            action=change.action,
            links=change.links,
            at_round=change.round,
            rounds=change.rounds,
            seconds=change.seconds,
            overlaps=change.overlaps,
            change=f"Change {change.version}, at {change.at}: {' '.join(change.lines)}",
            settled=change.settled,
        )
        for change in history.changes[-CHANGES_SHOWN:]
    ]


def notes_on(history: History, events: Sequence[Event]) -> Iterator[str]:
    if len(history.changes) > CHANGES_SHOWN:
        yield f"These are the last {CHANGES_SHOWN} changes. history.json has earlier ones."
    if history.rows_dropped:
        yield f"Old history was thinned: {history.rows_dropped:,} rows have been dropped."
    if deaths := [event for event in events if event.kind == "died"]:
        links = sorted({event.link for event in deaths if event.link})
        hit = f" That interrupted {links_named(links, 3)}." if links else ""
        times = "once" if len(deaths) == 1 else f"{len(deaths):,} times"
        yield f"A process had to be started again {times}, and faults.jsonl says why.{hit}"
