"""The one place where a file becomes bytes, and bytes become text."""

import codecs
import gzip
import io
import os
import re
import zlib
from pathlib import Path

from bethemesh.errors import InputError, quote
from bethemesh.topology.limits import check_bytes, printable

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Return a file's content, unpacked if it is gzip."""
    source = printable(os.fspath(path))
    try:
        with Path(path).open("rb") as file:
            data = _bounded(source, file)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{source}: cannot be read ({cause}). Check the path.") from None
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        return _bounded(source, gzip.GzipFile(fileobj=io.BytesIO(data)))
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{source}: the gzip data is damaged. Copy the file again.") from None


def _bounded(source: str, file: io.BufferedIOBase) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(2**20):
        content.write(chunk)
        check_bytes(source, content.tell())
    return content.getvalue()


def decode(source: str, data: bytes, encoding: str | None, notices: list[str]) -> str:
    """Return the text with Unix line ends, adding a notice if the encoding was a guess."""
    encoding = _marked_encoding(data) or encoding or _declared_encoding(data)
    if encoding is None:
        encoding = "utf-8"
        if not _is_utf8(data):
            encoding = "cp1252"
            notices.append(
                "The file is not UTF-8, so it was read as Windows-1252. "
                "If names look wrong, give --encoding, such as cp1251 or shift_jis."
            )
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(
            f"{source}: {quote(encoding)} is not a known encoding. "
            "Give --encoding a name such as utf-8, cp1251 or shift_jis."
        ) from None
    except ValueError:
        text = None
    if text is None or "\0" in text:
        raise InputError(
            f"{source}: this is not text in {encoding}. If it is text, name its encoding with "
            "--encoding; if it is an archive, unpack it."
        )
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined keep their marks, and DOS ended a file with Ctrl-Z.
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n").removesuffix("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def _declared_encoding(data: bytes) -> str | None:
    if declared := re.match(rb"""\s*<\?xml[^>]{0,99}encoding=["']([\w.-]+)""", data):
        name = declared[1].decode()
        # A declaration that can be read as ASCII is wrong if it claims UTF-16.
        return None if name.lower().startswith("utf") else name
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 3 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 3 > odd.count(0):
        return "utf-16-be"
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8, packed if the name ends in .gz."""
    data, target = text.encode(), Path(path)
    try:
        target.write_bytes(gzip.compress(data, mtime=0) if target.suffix == ".gz" else data)
    except OSError as error:
        raise InputError(
            f"{printable(str(target))}: cannot be written ({error.strerror}). Choose another path."
        ) from None
