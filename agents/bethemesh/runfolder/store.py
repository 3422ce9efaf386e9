"""Appends traces to a run folder, each row and event exactly once."""

import fcntl
import os
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from bethemesh.errors import InputError
from bethemesh.protocol.messages import Event, Row, Status
from bethemesh.runfolder.folder import RunFolder, event_line, read_events
from bethemesh.runfolder.rows import format_rows


class TraceStore:
    """The files are its only memory, so one that is opened after a kill knows what it has."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._trace = folder.trace_path.open("a", encoding="utf-8")
        try:
            fcntl.flock(self._trace, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._trace.close()
            raise InputError(f"Another coordinator is writing to {folder.path}.") from None
        self._events = folder.events_path.open("a", encoding="utf-8")
        _drop_torn_line(folder.trace_path)
        _drop_torn_line(folder.events_path)

        self.statuses: dict[str, Status] = folder.statuses()
        self.next_round: dict[str, int] = defaultdict(int)
        self.next_event: dict[str, int] = defaultdict(int)
        for link, row in folder.rows():
            self.next_round[link] = row.round + 1
        for event in read_events(folder.events_path):
            self.next_event[event.link or ""] = (event.number or 0) + 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.commit()
        self.save_statuses()
        self._events.close()
        self._trace.close()

    def add(self, link: str, rows: Iterable[Row], events: Iterable[Event] = ()) -> int:
        """Append what is new, and return how many rows were."""
        for event in events:
            if event.link == link and (number := event.number or 0) >= self.next_event[link]:
                self._events.write(event_line(event))
                self.next_event[link] = number + 1
        fresh, expected = [], self.next_round[link]
        for row in rows:
            if row.round >= expected:
                fresh.append(row)
                expected = row.round + 1
        self._trace.write(format_rows(link, fresh, self._folder.settings.measures))
        self.next_round[link] = expected
        return len(fresh)

    def commit(self) -> None:
        """Put all that was added on the disk. Only then may an agent forget it."""
        for file in (self._events, self._trace):
            file.flush()
            os.fsync(file.fileno())

    def save_statuses(self) -> None:
        self._folder.write_statuses(self.statuses)


def _drop_torn_line(path: Path) -> None:
    with path.open("r+b") as file:
        end = file.seek(0, os.SEEK_END)
        while end > 0:
            start = file.seek(max(0, end - 4096))
            if (newline := file.read(end - start).rfind(b"\n")) >= 0:
                end = start + newline + 1
                break
            end = start
        file.truncate(end)
