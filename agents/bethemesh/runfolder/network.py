"""network.json: what a served network should be, as its operator has last said."""

from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field

from bethemesh.errors import InputError
from bethemesh.faults.scenario import Scenario
from bethemesh.protocol.settings import RunSettings
from bethemesh.runfolder.files import read_stored, write_stored
from bethemesh.runfolder.result import Goal, Stored
from bethemesh.topology.model import Topology
from bethemesh.topology.readers.native import parse_native

NETWORK_FILE = "network.json"


class Amendment(Stored):
    """One `bethemesh set` or `bethemesh apply`."""

    version: int
    at: str
    """The time on the operator's clock, in UTC."""
    action: Literal["set", "apply"]
    links: list[str]
    """Those that got a new order."""
    lines: list[str]
    """What changed, in sentences."""


class Network(Stored):
    format: Literal[1] = 1
    run: str
    version: int = 0
    goal: Goal
    settings: RunSettings
    faults: dict[str, Any]
    """The table of a scenario."""
    links: str
    """The topology, in the native format."""
    origin: str
    """A digest of the topology that was first served, by which the same command resumes."""
    off: list[str] = Field(default_factory=list)
    processes: list[list[str]]
    """The links that each process hosts. A link that was removed stays here for a while."""
    versions: dict[str, int] = Field(default_factory=dict)
    """The version in which each link's order last changed, if it ever did."""
    amendments: list[Amendment] = Field(default_factory=list)
    """The latest."""

    @classmethod
    def read(cls, folder: Path) -> Self:
        if not (folder / NETWORK_FILE).is_file():
            raise InputError(
                f"{folder} has no {NETWORK_FILE}. Give the folder of `bethemesh serve`, or one "
                "that `bethemesh deploy` wrote with --serve."
            )
        return read_stored(folder / NETWORK_FILE, cls)

    def write(self, folder: Path) -> None:
        write_stored(folder / NETWORK_FILE, self)
        # Whatever the umask, since a Compose project's setup step reads it as another user.
        (folder / NETWORK_FILE).chmod(0o644)

    @cached_property
    def topology(self) -> Topology:
        return parse_native(NETWORK_FILE, self.links)

    @cached_property
    def scenario(self) -> Scenario:
        return Scenario.checked(self.faults, NETWORK_FILE)

    @cached_property
    def hosted(self) -> set[str]:
        """The links that may have an agent, also those that were removed."""
        return {link for process in self.processes for link in process}

    @property
    def running(self) -> list[list[str]]:
        """The processes that host a link of the topology."""
        return [own for own in self.processes if any(k in self.topology.index for k in own)]

    def version_of(self, link: str) -> int:
        return self.versions.get(link, 0)


class NetworkFile:
    """Notices when the operator replaces the file."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stamp: tuple[int, int, int] | None = None

    def news(self) -> Network | None:
        """Return the network if the file has changed. Raise InputError once if it is damaged."""
        try:
            found = (self._folder / NETWORK_FILE).stat()
        except OSError:
            return None
        before, self._stamp = self._stamp, (found.st_ino, found.st_mtime_ns, found.st_size)
        return None if before == self._stamp else Network.read(self._folder)
