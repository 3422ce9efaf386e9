"""history.json: the changes that a served network has had, and what was dropped from its trace."""

from typing import Literal, Self

from pydantic import Field

from bethemesh.runfolder.files import is_blank, read_stored, write_stored
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.network import Amendment
from bethemesh.runfolder.result import Stored

MAX_CHANGES = 1000


class Change(Amendment):
    """An amendment, as the coordinator saw it take effect."""

    round: int
    """The highest that any link had reached before it."""
    settled: bool = False
    rounds: int | None = None
    seconds: float | None = None
    """Until it had settled. None, like the rounds, if the coordinator was away meanwhile."""
    overlaps: bool = False
    """The network had not settled when it came, or had another change before it did."""


class History(Stored):
    format: Literal[1] = 1
    changes: list[Change] = Field(default_factory=list)
    """The latest `MAX_CHANGES`. Their versions count from 1, and so show how many were dropped."""
    whole_from: dict[str, int] = Field(default_factory=dict)
    """For each link whose trace was thinned, the round from which it is whole."""
    rows_dropped: int = 0
    events_dropped: int = 0

    @classmethod
    def read(cls, folder: RunFolder) -> Self:
        path = folder.path / "history.json"
        return cls() if is_blank(path) else read_stored(path, cls)

    def write(self, folder: RunFolder) -> None:
        write_stored(folder.path / "history.json", self)
