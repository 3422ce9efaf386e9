"""Reads and writes a run folder's JSON, and says what is wrong with a file or a disk."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json

from bethemesh.errors import InputError, RunError
from bethemesh.topology.cells.files import decode, read_bytes

FORMAT = 1

M = TypeVar("M", bound=BaseModel)


def read_stored(path: Path, model: type[M]) -> M:
    try:
        data = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    try:
        return model.model_validate_json(data)
    except ValidationError as error:
        raise _damage(str(path), error) from None


def read_json(path: Path) -> Any:
    """Read a file that a user may have edited, and saved in any encoding."""
    text = decode(str(path), read_bytes(path), "utf-8", [])
    try:
        return from_json(text)
    except ValueError as error:
        raise InputError(f"{path}: this is not JSON: {error}.") from None


def read_lines(path: Path, model: type[M]) -> Iterator[M]:
    if not path.exists():
        return
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            # A line without its end is still being written, or was torn by a kill.
            if line.endswith(b"\n") and line.strip():
                try:
                    yield model.model_validate_json(line)
                except ValidationError as error:
                    raise _damage(f"{path}, line {number}", error) from None


def write_stored(path: Path, content: BaseModel, indent: int | None = 1) -> None:
    write_whole(path, content.model_dump_json(indent=indent) + "\n")


def write_whole(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a draft that replaces a file in one step, unless the block fails."""
    draft = path.with_suffix(".new")
    try:
        with writing(path), draft.open("wb") as file:
            yield file
            file.flush()
            # Otherwise a power cut can leave the new name on an empty file.
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full or failing disk into an error that names the file."""
    try:
        yield
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror}.") from None


def drop_torn_line(file: BinaryIO) -> None:
    """Cut off a last line that lacks its end, so that the next one does not continue it."""
    end = size = file.seek(0, os.SEEK_END)
    while end > 0:
        start = file.seek(max(0, end - 4096))
        if (newline := file.read(end - start).rfind(b"\n")) >= 0:
            end = start + newline + 1
            break
        end = start
    if end < size:
        file.truncate(end)


def is_blank(path: Path) -> bool:
    """Return whether a file is absent, or as a power cut leaves one: empty, or all zeros."""
    try:
        with path.open("rb") as file:
            return not file.read(4096).strip(b"\0")
    except OSError:
        return not path.exists()


def _damage(place: str, error: ValidationError) -> InputError:
    problems = error.errors()
    for problem in problems:
        found = problem["input"]
        if problem["loc"] == ("format",) and isinstance(found, int) and found > FORMAT:
            return InputError(
                f"{place}: format {found} is from a newer bethemesh. Upgrade to read it."
            )
    field = ".".join(map(str, problems[0]["loc"]))
    return InputError(f"{place} is damaged: {field + ': ' if field else ''}{problems[0]['msg']}.")
