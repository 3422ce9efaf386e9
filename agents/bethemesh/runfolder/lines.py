"""A file of lines that only grows, and that one process writes at a time."""

import fcntl
import os
from pathlib import Path
from typing import Self

from bethemesh.errors import InputError, RunError
from bethemesh.runfolder.folder import writing

_BUFFER_CHARACTERS = 1 << 16


class LineFile:
    """A kill or a full disk can tear only the last line, which the next writer drops."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._pending: list[str] = []
        self._size = 0
        self._is_synced = False
        self._failure: RunError | None = None
        with writing(path):
            self._file = path.open("a+b", buffering=0)
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._file.close()
            raise InputError(f"Another coordinator is writing to {path.parent}.") from None
        self._drop_torn_line()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    @property
    def has_failed(self) -> bool:
        return self._failure is not None

    def write(self, lines: str) -> None:
        self._pending.append(lines)
        self._is_synced &= not lines
        self._size += len(lines)
        if self._size > _BUFFER_CHARACTERS:
            self._flush(sync=False)

    def commit(self) -> None:
        """Return when all that was written is on the disk. After one failure, always raise."""
        if not self._is_synced:
            self._flush(sync=True)
            self._is_synced = True

    def _flush(self, sync: bool) -> None:
        data = "".join(self._pending).encode()
        self._pending, self._size = [], 0
        if self._failure is not None:
            raise self._failure
        try:
            with writing(self._path):
                while data:
                    data = data[self._file.write(data) :]
                if sync:
                    os.fsync(self._file.fileno())
        except RunError as failure:
            self._failure = failure
            self._drop_torn_line()
            raise

    def _drop_torn_line(self) -> None:
        file = self._file
        end = file.seek(0, os.SEEK_END)
        while end > 0:
            start = file.seek(max(0, end - 4096))
            if (newline := file.read(end - start).rfind(b"\n")) >= 0:
                end = start + newline + 1
                break
            end = start
        file.truncate(end)
