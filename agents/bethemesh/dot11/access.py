"""From an intensity to the way that a link contends for the air, and back.

An intensity is the log of a transmission's length over the mean back-off before it:

    exp(r) = T / (slot · CW / 2)

A window can only double, so it sets r coarsely, and the packets in a transmission set the rest.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import exp, fsum, log

from bethemesh.dot11.hardware import SLOT_US, WINDOWS, Hardware

_ETSI_LEAST_CW_MAX = 63


@dataclass(frozen=True, slots=True)
class Access:
    """The settings of one sender's best-effort queue."""

    cw: int
    cw_max: int
    """How far the window may grow after collisions."""
    aifsn: int
    frames: int
    """The packets in one transmission."""
    txop_us: int
    """The TXOP limit that admits that many. 0 stands for one aggregate of any length."""
    rts: bool


def access_for(r: float, hardware: Hardware) -> Access:
    """Return the settings for intensity `r`, or the nearest ones that the radio has.

    Long transmissions waste the least air, so this takes the largest window that will do.
    """
    lowest, highest = intensity_range(hardware)
    r = min(max(r, lowest), highest)
    most = hardware.max_frames
    windows = [cw for cw in WINDOWS if cw <= hardware.max_cw]
    widest = max(cw for cw in windows if _intensity(cw, most, hardware) >= r)
    choices = [(widest, frames) for frames in range(1, most + 1)]
    choices += [(cw, most) for cw in windows if cw > widest]
    cw, frames = min(choices, key=lambda pair: abs(_intensity(pair[0], pair[1], hardware) - r))
    # A window that grows after collisions would lower the intensity of the links that need it most.
    cw_max = max(cw, _ETSI_LEAST_CW_MAX) if hardware.etsi else cw
    return Access(cw, cw_max, hardware.aifsn, frames, hardware.txop_us(frames), rts=True)


def intensity_of(access: Access, hardware: Hardware) -> float:
    """Return the intensity that settings really have."""
    return _intensity(access.cw, access.frames, hardware)


def intensity_range(hardware: Hardware) -> tuple[float, float]:
    """Return the lowest and the highest intensity that a radio can express."""
    return (
        _intensity(hardware.max_cw, 1, hardware),
        _intensity(WINDOWS[0], hardware.max_frames, hardware),
    )


def stock_access(hardware: Hardware) -> Access:
    """Return 802.11's default settings for best-effort traffic."""
    return Access(cw=15, cw_max=1023, aifsn=3, frames=hardware.max_frames, txop_us=0, rts=False)


def pooled(intensities: Iterable[float]) -> float:
    """Return log Σ exp(r), the intensity of one radio that sends on all of these links.

    It should give a link exp(r − pooled) of its airtime. That is exact only for links that have
    the same conflicts.
    """
    every = list(intensities)
    top = max(every)
    return top + log(fsum(exp(r - top) for r in every))


def _intensity(cw: int, frames: int, hardware: Hardware) -> float:
    return log(hardware.hold_us(frames) / (SLOT_US * cw / 2))
