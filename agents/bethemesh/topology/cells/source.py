"""A file on its way to a reader, in each form that one may ask for."""

from dataclasses import dataclass, field
from functools import cached_property

from bethemesh.topology.cells.files import decode
from bethemesh.topology.cells.json_objects import JSON_START, Object, parse_json
from bethemesh.topology.draft import Reading


@dataclass
class Source:
    """Each form is worked out once, when it is first asked for."""

    data: bytes
    reading: Reading
    notices: list[str] = field(default_factory=list)

    @cached_property
    def text(self) -> str:
        return decode(self.reading.source, self.data, self.reading.encoding, self.notices)

    @cached_property
    def head(self) -> str:
        """Enough of the text to tell its format."""
        return self.text[: 2**16].lstrip()

    @property
    def is_json(self) -> bool:
        return bool(JSON_START.match(self.head)) or self.reading.source.endswith(".json")

    @cached_property
    def document(self) -> Object:
        return parse_json(self.text, self.reading)
