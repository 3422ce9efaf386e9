"""A file on its way to a reader, in each form that one may ask for."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from bethemesh.topology.cells.files import decode
from bethemesh.topology.cells.json_objects import JSON_START, Object, parse_json
from bethemesh.topology.draft import Reading

_HTTP_HEADER = re.compile(r"HTTP/1\.[01] 200 .*\n(?:[\w-]+: .*\n)*")


@dataclass
class Source:
    """Each form is worked out once, when it is first asked for."""

    data: bytes
    reading: Reading
    notices: list[str] = field(default_factory=list)

    @cached_property
    def text(self) -> str:
        text = decode(self.reading.source, self.data, self.reading.encoding, self.notices)
        # A daemon's answer that was fetched with netcat keeps its HTTP header.
        header = _HTTP_HEADER.match(text)
        return "\n" * header[0].count("\n") + text[header.end() :] if header else text

    @cached_property
    def head(self) -> str:
        """Enough of the text to tell its format."""
        return self.text[: 2**16].lstrip()

    @property
    def is_json(self) -> bool:
        named_so = self.reading.source.endswith(".json") and not self.reading.format
        return named_so or bool(JSON_START.match(self.head))

    @cached_property
    def json(self) -> Any:
        return parse_json(self.text, self.reading)

    @property
    def document(self) -> Object:
        """The object that a JSON file consists of. It is empty for any other file."""
        return self.json if self.is_json and isinstance(self.json, dict) else {}
