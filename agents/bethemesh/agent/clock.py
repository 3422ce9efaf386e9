"""The clock of a trace, which runs on across restarts whatever the wall clock does."""

import time
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


class Origin(BaseModel):
    """When a trace's clock read 0."""

    model_config = ConfigDict(defer_build=True)

    epoch: float
    """On the wall clock."""
    monotonic: float = 0.0
    """On the clock that is never set, but starts again when the host does."""
    boot: str | None = None

    @classmethod
    def ago(cls, seconds: float) -> Self:
        return cls(epoch=time.time() - seconds, monotonic=time.monotonic() - seconds, boot=_boot())

    def elapsed_s(self, last_s: float, longest_stop_s: float) -> float:
        """Return what the clock reads now, given the last reading that was stored.

        After a reboot only the wall clock can tell, and a Pi has no battery for it. So a stop that
        seems negative, or longer than any neighbour would wait, counts as no time at all.
        """
        if self.boot is not None and self.boot == _boot():
            elapsed_s = time.monotonic() - self.monotonic
        else:
            elapsed_s = time.time() - self.epoch
        return elapsed_s if last_s <= elapsed_s <= last_s + longest_stop_s else last_s


def _boot() -> str | None:
    try:
        return _BOOT_ID.read_text().strip()
    except OSError:
        return None
