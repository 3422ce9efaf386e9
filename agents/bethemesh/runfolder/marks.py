"""marks.jsonl: the agent from which each link's trace comes."""

from typing import Literal

from bethemesh.protocol.messages import Mark, Message
from bethemesh.runfolder.files import read_lines
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.lines import LineFile


class _Line(Message):
    format: Literal[1]
    link: str
    mark: Mark | None


def read_marks(folder: RunFolder) -> dict[str, Mark | None]:
    """Return each link's newest mark. An agent of the first release has None."""
    return {line.link: line.mark for line in read_lines(folder.marks_path, _Line)}


def write_mark(file: LineFile, link: str, mark: Mark | None) -> None:
    file.write(_Line(format=1, link=link, mark=mark).model_dump_json() + "\n")
