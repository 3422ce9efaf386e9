"""A file of lines that only grows, and that one process writes at a time."""

import fcntl
import os
from io import FileIO
from pathlib import Path
from typing import Self

from bethemesh.errors import InputError, RunError
from bethemesh.runfolder.files import drop_torn_line, writing


class LineFile:
    """A kill or a full disk can tear only the last line, which the next writer drops."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._pending: list[str] = []
        self._is_synced = False
        self._failure: RunError | None = None
        self._file = self._open()
        drop_torn_line(self._file)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    @property
    def has_failed(self) -> bool:
        return self._failure is not None

    def reopen(self) -> None:
        """Take up the file that now has our name."""
        with self._file:
            self._file = self._open()

    def write(self, lines: str) -> None:
        self._pending.append(lines)
        self._is_synced &= not lines

    def flush(self, sync: bool) -> None:
        """Write what is pending; with `sync`, to the disk itself. After one failure, all fail."""
        if self._is_synced:
            return
        data = "".join(self._pending).encode()
        self._pending.clear()
        if self._failure is not None:
            raise self._failure
        try:
            with writing(self._path):
                while data:
                    data = data[self._file.write(data) :]
                if sync:
                    os.fsync(self._file.fileno())
            self._is_synced = sync
        except RunError as failure:
            self._failure = failure
            drop_torn_line(self._file)
            raise

    def _open(self) -> FileIO:
        with writing(self._path):
            file = self._path.open("a+b", buffering=0)
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise InputError(f"Another coordinator is writing to {self._path.parent}.") from None
        return file
