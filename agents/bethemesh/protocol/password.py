"""Reads a broker's password, which MQTT takes as bytes."""

import codecs
import os
from pathlib import Path

from bethemesh.errors import InputError

PASSWORD_VARIABLE = "BETHEMESH_PASSWORD"

_MAX_BYTES = 0xFFFF

_kept: dict[Path, bytes] = {}


def read_password(path: Path | None) -> bytes | None:
    """Return the password in a file, or else the environment's.

    A file is read afresh each time, so that it can be changed. A pipe can be read only once.
    """
    if path is None:
        text = os.environ.get(PASSWORD_VARIABLE)
        return None if text is None else _checked(os.fsencode(text), PASSWORD_VARIABLE)
    if path in _kept:
        return _kept[path]
    try:
        with path.open("rb") as file:
            data = file.read(4 * _MAX_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    password = _checked(data.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n"), str(path))
    if not path.is_file():
        keep_password(path, password)
    return password


def keep_password(path: Path, password: bytes) -> None:
    """Use this password whenever `path` is named, and do not open that."""
    _kept[path] = password


def _checked(password: bytes, source: str) -> bytes:
    if len(password) > _MAX_BYTES:
        raise InputError(f"{source}: MQTT allows a password of at most {_MAX_BYTES:,} bytes.")
    return password
