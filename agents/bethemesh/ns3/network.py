"""A conflict graph of saturated Wi-Fi links in ns-3, advanced a stretch at a time."""

import subprocess
from collections.abc import Iterable, Sequence
from contextlib import suppress
from tempfile import TemporaryFile
from typing import Self

from bethemesh.dot11.access import Access
from bethemesh.dot11.hardware import Hardware
from bethemesh.errors import InputError, RunError
from bethemesh.ns3.build import program

MAX_LINKS = 2000

_MODES: dict[float, tuple[int, int]] = {
    **{rate: (mcs, 20) for mcs, rate in enumerate((6.5, 13, 19.5, 26, 39, 52, 58.5, 65))},
    **{rate: (mcs, 20) for mcs, rate in enumerate((78, 104, 117, 130), 12)},
    **{rate: (mcs, 40) for mcs, rate in enumerate((54, 81, 108, 121.5, 135), 3)},
    **{rate: (mcs, 40) for mcs, rate in enumerate((162, 216, 243, 270), 12)},
}
"""The MCS and the channel width in MHz that give each bit rate of 802.11n."""


def check_playable(links: int, hardware: Hardware) -> None:
    """Raise InputError for what our program cannot simulate."""
    if links > MAX_LINKS:
        raise InputError(
            f"ns-3 is limited to {MAX_LINKS:,} links here, and this network has {links:,}. "
            "Try a part of it."
        )
    if hardware.bit_rate not in _MODES:
        raise InputError(
            f"--bit-rate: ns-3 plays 802.11n, which has no rate of {hardware.bit_rate:g} Mb/s. "
            f"Choose from {', '.join(f'{rate:g}' for rate in sorted(_MODES))}."
        )


class Network:
    """One ns-3 process. Links are named by their places in `adjacency`, and silent until set.

    Each link has its own two radios, which hear those of the links in conflict with it and no
    others. The same seed and the same calls give the same goodputs. A transmission ends at the
    size of its aggregate or, with `by_txop`, at its TXOP limit.
    """

    def __init__(
        self,
        adjacency: Sequence[Iterable[int]],
        hardware: Hardware,
        seed: int = 0,
        *,
        by_txop: bool = False,
    ) -> None:
        check_playable(len(adjacency), hardware)
        self._hardware, self._by_txop = hardware, by_txop
        mode = (*_MODES[hardware.bit_rate], hardware.control_rate, hardware.packet_size)
        command = [str(word) for word in (program(), len(adjacency), *mode, seed)]
        self._complaints = TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._complaints,
            text=True,
            # Ctrl-C is for our caller to handle. The program ends when its input does.
            process_group=0,
        )
        assert self._process.stdin
        assert self._process.stdout
        self._commands, self._answers = self._process.stdin, self._process.stdout
        self._pending: list[str] = []
        self.set_conflicts(adjacency)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def set_conflicts(self, adjacency: Sequence[Iterable[int]]) -> None:
        """Replace the conflict graph. The links stay the same."""
        for link, neighbors in enumerate(adjacency):
            self._tell("hear", link, *neighbors)

    def set(self, link: int, access: Access | None) -> None:
        """Give a link its settings. With None it sends what it has queued, and falls silent."""
        if access is None:
            self._tell("stop", link)
            return
        txop_us = access.txop_us if self._by_txop else 0
        size = self._hardware.aggregate_bytes(
            self._hardware.max_frames if txop_us else access.frames
        )
        contention = (access.cw, access.cw_max, access.aifsn)
        self._tell("set", link, *contention, access.frames, size, txop_us, int(access.rts))

    def advance(self, seconds: float) -> list[float]:
        """Simulate this long, and return each link's goodput as a share of a lone link's."""
        microseconds = max(1, round(1e6 * seconds))
        self._tell("advance", microseconds)
        with suppress(BrokenPipeError):
            self._commands.write("".join(self._pending))
            self._commands.flush()
        self._pending.clear()
        answer = self._answers.readline()
        if not answer.endswith("\n"):
            raise self._failure()
        share = 8 * self._hardware.packet_size / microseconds / self._hardware.lone_mbps
        return [share * int(packets) for packets in answer.split()]

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        with suppress(BrokenPipeError):
            self._commands.close()
        self._answers.close()
        self._complaints.close()

    def _tell(self, command: str, *numbers: int) -> None:
        self._pending.append(f"{command} {' '.join(map(str, numbers))}\n")

    def _failure(self) -> RunError:
        code = self._process.wait()
        self._complaints.seek(0)
        words = " ".join(self._complaints.read(600).decode(errors="replace").split())
        how = f"signal {-code}" if code < 0 else f"exit code {code}"
        return RunError(f"ns-3 stopped with {how}{': ' if words else '.'}{words}")
