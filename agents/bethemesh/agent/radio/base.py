"""The interface between an agent and its radio."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from bethemesh.agent.meter import Airtime


class RadioError(Exception):
    """One of our own radios failed, for a reason that needs no traceback."""


class Radio(ABC):
    """One link's radio.

    The agent calls these methods one at a time, on a thread of their own. They may block or raise:
    the agent reports that and tries again, and its rounds go on meanwhile.
    """

    def __init__(self, link: str, options: Mapping[str, str]) -> None:
        self.link = link
        self.options = options
        """The `key=value` pairs that follow the radio's name in `--radio`."""

    @abstractmethod
    def set(self, r: float) -> None:
        """Contend with this intensity from now on. Called only when r has changed."""

    def read(self) -> Airtime | float | None:
        """Return the link's share of the air since the last reading, or None if it is unknown.

        Called once a round, and only under feedback.
        """
        return None

    def restore(self) -> None:  # noqa: B027
        """Go back to the settings from before the first `set`: the link leaves, or is stopped."""

    def was_reset(self) -> bool:
        """Return whether the radio has lost the last `set`, so that it needs it again."""
        return False
