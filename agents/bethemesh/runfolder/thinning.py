"""Keeps the trace of a served network within its limit."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO
from urllib.parse import unquote

from bethemesh.protocol.messages import Event
from bethemesh.protocol.settings import HISTORY_MB
from bethemesh.runfolder.files import replacing
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.history import History
from bethemesh.runfolder.store import TraceStore

_KEPT_ONE_IN = 4
_EVENTS_SHARE = 0.25


class ThinningStore(TraceStore):
    """At the limit, the older half of the trace keeps one row in four, and of the events none.

    That happens again and again, so the further back, the thinner. The newest row and event of
    each link in `hosted` always stay.
    """

    def __init__(self, folder: RunFolder) -> None:
        super().__init__(folder)
        self.history = History.read(folder)
        self.hosted: Collection[str] = folder.topology.index
        self.thinnings = 0
        limit = (folder.settings.history or HISTORY_MB) * 1e6
        self._limits = {folder.trace_path: limit, folder.events_path: _EVENTS_SHARE * limit}

    def commit(self) -> None:
        super().commit()
        for path, limit in self._limits.items():
            while (size := path.stat().st_size) > limit:
                self._thin(path)
                if path.stat().st_size > 0.9 * size:
                    # What must stay is more than the limit, so thinning would go on for ever.
                    self._limits[path] = limit = 2 * size

    def amend(self, **fields: object) -> None:
        self.history = self.history.model_copy(update=fields)
        self.history.write(self._folder)

    def _thin(self, path: Path) -> None:
        is_trace, whole_from = path == self._folder.trace_path, dict(self.history.whole_from)
        with _rewriting(path) as (old, new):
            half = path.stat().st_size // 2
            if is_trace:
                dropped = self._thin_rows(old, new, half, whole_from)
                counts = {"rows_dropped": self.history.rows_dropped + dropped}
            else:
                dropped = self._thin_events(old, new, half, whole_from)
                counts = {"events_dropped": self.history.events_dropped + dropped}
            # First the record, so that no kill can leave a gap without one.
            known = {*self.hosted, *self.next_round}
            self.amend(whole_from={k: n for k, n in whole_from.items() if k in known}, **counts)
        self._reopen(path)
        self.thinnings += 1

    def _thin_rows(
        self, old: BinaryIO, new: BinaryIO, half: int, whole_from: dict[str, int]
    ) -> int:
        new.write(old.readline())
        seen: Counter[str] = Counter()
        dropped = 0
        for line in _lines_until(old, half):
            _, cell, text, _ = line.split(b",", 3)
            link, round = unquote(cell.decode()), int(text)
            is_newest, is_hosted = round + 1 == self.next_round[link], link in self.hosted
            if is_hosted and (is_newest or seen[link] % _KEPT_ONE_IN == 0):
                new.write(line)
            else:
                whole_from[link] = max(whole_from.get(link, 0), round + 1)
                dropped += 1
                if is_newest:
                    del self.next_round[link]
                    self.gaps.pop(link, None)
            seen[link] += 1
        return dropped

    def _thin_events(
        self, old: BinaryIO, new: BinaryIO, half: int, whole_from: dict[str, int]
    ) -> int:
        dropped = 0
        for line in _lines_until(old, half):
            event = Event.model_validate_json(line)
            link = event.link or ""
            if (event.number or 0) + 1 == self.next_event[link]:
                if link in self.hosted:
                    new.write(line)
                    continue
                del self.next_event[link]
            whole_from[link] = max(whole_from.get(link, 0), event.round + 1)
            if event.kind == "rewound":
                other, _, last = event.detail
                whole_from[other] = max(whole_from.get(other, 0), last + 1)
            dropped += 1
        return dropped


def _lines_until(file: BinaryIO, offset: int) -> Iterator[bytes]:
    position = file.tell()
    while position < offset and (line := file.readline()):
        position += len(line)
        if line.strip():
            yield line


@contextmanager
def _rewriting(path: Path) -> Iterator[tuple[BinaryIO, BinaryIO]]:
    """Yield a file and its successor, which gets whatever the block leaves unread."""
    with replacing(path) as new, path.open("rb") as old:
        yield old, new
        new.writelines(old)
