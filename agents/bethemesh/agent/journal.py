"""The file from which a process's agents resume: their checkpoints and their unsent traces."""

import fcntl
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from operator import attrgetter
from pathlib import Path

from pydantic import Field, TypeAdapter, ValidationError
from pydantic_core import to_json

from bethemesh.agent.checkpoint import Progress, Record, Standing
from bethemesh.agent.clock import Origin
from bethemesh.agent.outbox import Outbox
from bethemesh.errors import InputError, RunError
from bethemesh.protocol.messages import Counters, Event, Message, Row, Terms

_COMPACT_BYTES = 1 << 20
_NEW_FILE = os.O_CREAT | os.O_WRONLY | os.O_TRUNC

_Entry = tuple[
    str, Progress, Standing | None, Row | None, tuple[Event, ...], tuple[int, int, int, int, int]
]
_counts = attrgetter(*(each.name for each in fields(Counters)))


@cache
def _entries() -> TypeAdapter[_Entry]:
    """Built only by a process that resumes, since it takes memory."""
    return TypeAdapter(_Entry)


def _line(
    link: str,
    progress: Progress,
    standing: Standing | None,
    row: Row | None,
    events: Sequence[Event],
    counters: Counters,
) -> bytes:
    # As plain tuples, which pydantic writes without first finding out what they are.
    return to_json((link, (*progress,), standing, row and (*row,), events, _counts(counters)))


def _partner_line(link: str, neighbor: str, life: str) -> bytes:
    return to_json({"link": link, "neighbor": neighbor, "life": life})


class Header(Origin):
    """The first line. The first release wrote only the format and the epoch."""

    format: int = 1
    time_s: float = 0.0
    """What the trace's clock read when the file was begun."""
    life: str = ""
    link: str | None = None
    neighbors: tuple[str, ...] = ()
    terms: Terms = Field(default_factory=dict)


class _Partner(Message):
    """A line that says which life of a neighbour a link takes its values from."""

    link: str
    neighbor: str
    life: str


@dataclass
class Saved:
    """What a journal holds of one link."""

    last: Record
    counters: Counters
    rows: list[Row] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)


@dataclass
class Contents:
    header: Header | None = None
    links: dict[str, Saved] = field(default_factory=dict)
    partners: dict[str, dict[str, str]] = field(default_factory=dict)
    last_s: float = 0.0
    """The latest time that it holds."""
    damaged_line: int | None = None
    """Where reading had to stop, if more than a torn last line was left."""

    def add(self, line: bytes) -> None:
        if line.startswith(b"{"):
            met = _Partner.model_validate_json(line)
            self.partners.setdefault(met.link, {})[met.neighbor] = met.life
            return
        link, progress, standing, row, events, counts = _entries().validate_json(line)
        counters = Counters(*counts)
        last = Record(progress, standing or self.links[link].last.standing, None, ())
        saved = self.links.setdefault(link, Saved(last, counters))
        saved.last, saved.counters = last, counters
        saved.rows.extend([row] if row else [])
        saved.events.extend(events)
        self.last_s = max(self.last_s, row.time_s if row else 0, *(e.time_s for e in events))


def read_header(path: Path) -> Header | None:
    try:
        with path.open("rb") as file:
            header = Header.model_validate_json(file.readline(_COMPACT_BYTES))
    except (FileNotFoundError, ValidationError):
        return None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if header.format != 1:
        raise InputError(f"{path}: this journal is from a newer bethemesh.")
    return header


def read_journal(path: Path) -> Contents:
    """A kill can tear the last line. Nothing of that line was published, so it is left out."""
    if (header := read_header(path)) is None:
        return Contents(damaged_line=1 if path.exists() else None)
    contents = Contents(header, last_s=header.time_s)
    with path.open("rb") as file:
        file.readline()
        for number, line in enumerate(file, 2):
            try:
                contents.add(line)
            except (ValidationError, KeyError):
                if line.endswith(b"\n") or b"\0" in line:
                    contents.damaged_line = number
                break
    return contents


class Journal:
    """One append a wake-up, with no fsync.

    The kernel's cache outlives a killed process, and reaches an SD card only about twice a minute.
    A `durable` journal is synced when it is begun or compacted, so a power cut costs only its end.
    """

    def __init__(self, path: Path, durable: bool = False) -> None:
        self.path = path
        self._durable = durable
        self._lock_path = path.with_suffix(".lock")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self._lock_path, os.O_CREAT | os.O_RDWR, 0o600)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._lock)
            raise RunError(f"A duplicate of this agent is running: it holds {path}.") from None
        except OSError as error:
            raise InputError(f"{path.parent}: {error.strerror}. Choose another folder.") from None
        self._file: int | None = None
        self._header = Header(epoch=0)
        self._partners: Mapping[str, Mapping[str, str]] = {}
        self._pending: list[bytes] = []
        self._last: dict[str, tuple[Record, Counters]] = {}
        self._size = 0
        self._limit = 0

    def begin(self, header: Header, found: Contents, boxes: Mapping[str, Outbox]) -> None:
        self._header, self._partners = header, found.partners
        self._last = {link: (each.last, each.counters) for link, each in found.links.items()}
        self._rewrite(boxes)

    def add(self, link: str, record: Record, counters: Counters) -> None:
        last = self._last.get(link)
        standing = None if last and last[0].standing is record.standing else record.standing
        if standing and last and standing.order != last[0].standing.order:
            # An order is acknowledged only once a power cut cannot undo it.
            self.compact_soon()
        self._last[link] = (record, counters)
        self._pending.append(
            _line(link, record.progress, standing, record.row, record.events, counters)
        )

    def add_partner(self, link: str, neighbor: str, life: str) -> None:
        """Note an entry that has been added to the partners that `begin` was given."""
        self._pending.append(_partner_line(link, neighbor, life))

    def compact_soon(self) -> None:
        """Have the next `flush` start a new file."""
        self._limit = -1

    def flush(self, boxes: Mapping[str, Outbox]) -> None:
        if self._size > self._limit:
            self._rewrite(boxes)
        elif self._pending:
            self._append(self._pending)
        self._pending.clear()

    def close(self, discard: bool = False) -> None:
        if discard:
            self.path.unlink(missing_ok=True)
            self._lock_path.unlink(missing_ok=True)
        for descriptor in (self._file, self._lock):
            if descriptor is not None:
                os.close(descriptor)

    def _append(self, lines: Iterable[bytes]) -> None:
        assert self._file is not None
        data = b"\n".join([*lines, b""])
        self._size += len(data)
        try:
            while data:
                data = data[os.write(self._file, data) :]
        except OSError as error:
            raise self._unwritable(error) from None

    def _unwritable(self, error: OSError) -> RunError:
        return RunError(f"Cannot write {self.path}: {error.strerror}. What it holds is kept.")

    def _rewrite(self, boxes: Mapping[str, Outbox]) -> None:
        """Start a new file with only the checkpoints, and what the coordinator still lacks."""
        draft = self.path.with_suffix(".new")
        try:
            earlier, self._file = self._file, os.open(draft, _NEW_FILE, 0o600)
            if earlier is not None:
                os.close(earlier)
            self._size = 0
            self._append(self._snapshot(boxes))
            if self._durable:
                os.fsync(self._file)
            draft.replace(self.path)
        except OSError as error:
            raise self._unwritable(error) from None
        finally:
            draft.unlink(missing_ok=True)
        self._limit = 2 * self._size + _COMPACT_BYTES

    def _snapshot(self, boxes: Mapping[str, Outbox]) -> Iterator[bytes]:
        times = (record.row.time_s for record, _ in self._last.values() if record.row)
        self._header.time_s = max(self._header.time_s, *times, 0.0)
        yield to_json(self._header)
        for link, partners in self._partners.items():
            yield from (_partner_line(link, *each) for each in partners.items())
        for link, (record, counters) in self._last.items():
            box = boxes[link]
            yield _line(link, record.progress, record.standing, None, [*box.events], counters)
            for row in box.rows:
                yield _line(link, record.progress, None, row, (), counters)
