"""Appends traces to a run folder, each row and event exactly once."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from bethemesh.errors import InputError
from bethemesh.protocol.messages import Event, Mark, Row, Status
from bethemesh.runfolder.folder import RunFolder, event_line, read_events
from bethemesh.runfolder.lines import LineFile
from bethemesh.runfolder.marks import read_marks, write_mark
from bethemesh.runfolder.rows import format_rows

_ROWS_BUFFERED = 1000


class TraceStore:
    """The files are its only memory, so one that is opened after a kill knows what it has."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self.next_round: dict[str, int] = defaultdict(int)
        self.next_event: dict[str, int] = defaultdict(int)
        self.gaps: dict[str, range] = {}
        """The first rounds that a link's trace skips, if it skips any."""
        self._held: list[tuple[str, Row]] = []
        self._marks: LineFile | None = None
        with ExitStack() as files:
            self._trace = files.enter_context(LineFile(folder.trace_path))
            self._events = files.enter_context(LineFile(folder.events_path))
            for link, row in folder.rows(of_former_links=True):
                self._advance(link, row.round)
            for event in read_events(folder.events_path):
                self.next_event[event.link or ""] = (event.number or 0) + 1
            self.marks = read_marks(folder)
            self.statuses = self._last_statuses()
            self._files = files.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._files:
            # After a failure, the statuses would speak of rows that are not there.
            if not any(file.has_failed for file in self._open_files()):
                self.commit()
                self.save_statuses()

    def add(self, link: str, rows: Iterable[Row], events: Iterable[Event] = ()) -> int:
        """Append what is new, and return how many rows were."""
        for event in events:
            if event.link == link and (number := event.number or 0) >= self.next_event[link]:
                self._events.write(event_line(event))
                self.next_event[link] = number + 1
        return sum([self.add_row(link, row) for row in rows])

    def add_row(self, link: str, row: Row) -> bool:
        """Append a row if it is new, and return whether it was."""
        if (round := row.round) == self.next_round[link]:
            self.next_round[link] = round + 1
        elif round > self.next_round[link]:
            self._advance(link, round)
        else:
            return False
        self._held.append((link, row))
        if len(self._held) >= _ROWS_BUFFERED:
            self._flush(sync=False)
        return True

    def keep_mark(self, link: str, mark: Mark | None) -> None:
        """Record whose trace the link's is."""
        if link not in self.marks or self.marks[link] != mark:
            if self._marks is None:
                self._marks = self._files.enter_context(LineFile(self._folder.marks_path))
            self.marks[link] = mark
            write_mark(self._marks, link, mark)

    def commit(self) -> None:
        """Put all that was added on the disk. Only then may an agent forget it."""
        self._flush(sync=True)

    def save_statuses(self) -> None:
        self._folder.write_statuses(self.statuses)

    def _reopen(self, path: Path) -> None:
        """Go on with the file that has replaced one of ours."""
        (self._trace if path == self._folder.trace_path else self._events).reopen()

    def _flush(self, sync: bool) -> None:
        self._trace.write(format_rows(self._held, self._folder.settings.measures))
        self._held.clear()
        for file in self._open_files():
            file.flush(sync)

    def _open_files(self) -> list[LineFile]:
        """In the order of writing: a row is on the disk only after what explains it."""
        return [file for file in (self._marks, self._events, self._trace) if file is not None]

    def _advance(self, link: str, round: int) -> None:
        if round > self.next_round[link]:
            self.gaps.setdefault(link, range(self.next_round[link], round))
        self.next_round[link] = round + 1

    def _last_statuses(self) -> dict[str, Status]:
        folder = self._folder
        try:
            statuses = folder.statuses()
        except InputError:
            statuses = {}
        if statuses or not (folder.path / "agents.json").exists() or not self.next_round:
            return statuses
        # Agents whose trace is whole may have left, and then nobody can tell us again.
        last = folder.last_round
        whole = [link for link, expected in self.next_round.items() if expected > last]
        if whole:
            folder.add_warning(
                "agents.json was empty or damaged, as a power cut can leave it. The trace is "
                "whole, but the counts of messages leave out agents that had already left."
            )
        return {link: Status(phase="done", round=last) for link in whole}
