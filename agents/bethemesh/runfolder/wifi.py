"""wifi.json: a run's intensities as Wi-Fi settings, and what ns-3 made of them.

Every goodput is a share of `lone_mbps`, which is what a link gets with the air to itself.
"""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from bethemesh.dot11.hardware import Hardware
from bethemesh.runfolder.files import read_stored
from bethemesh.runfolder.result import Stored

FILE = "wifi.json"

STARVED = 0.02
"""A link with less goodput than this counts as starved."""
FLOOR = 0.001
"""A lower goodput counts as this in a geometric mean, which one zero would otherwise decide."""


class Tuned(Stored):
    """An intensity, and the settings that come nearest to it."""

    id: str
    r: float
    rounded_r: float
    """The intensity that the settings really have."""
    cw: int
    cw_max: int
    aifsn: int
    frames: int
    txop_us: int
    rts: bool


class Goodput(Stored):
    tuned: float
    stock: float
    equal: float


class WifiLink(Tuned):
    neighbors: list[str]
    sender: str
    target: float | None
    airtime: float
    """The service rate that the model gives for everyone's `rounded_r`."""
    predicted: float
    """The goodput of that airtime."""
    predicted_mbps: float
    goodput: Goodput | None = None
    """As measured in ns-3."""


class WifiRadio(Tuned):
    shares: dict[str, float]
    """The links that it sends on, and the part of its airtime that each should get."""
    file: str
    """The name, without a suffix, of its files under hostapd/ and openwrt/."""


class Score(Stored):
    mean: Annotated[float, Field(gt=0)]
    """The geometric mean, by the links' weights."""
    worst: float
    starved: int
    total: float


class Trial(Stored):
    seconds: float
    seed: int
    equal_r: float
    """The best intensity for all links to share, by the model."""
    tuned: Score
    stock: Score
    equal: Score


class WifiResult(Stored):
    format: Literal[1] = 1
    run: str
    folder: str
    algorithm: str
    hardware: Hardware
    lone_mbps: float
    links: Annotated[list[WifiLink], Field(min_length=1)]
    radios: list[WifiRadio]
    predicted: Score
    ns3: Trial | None = None
    warnings: list[str]
    notes: list[str]


def read_wifi(folder: Path) -> WifiResult | None:
    """Return what `bethemesh wifi` stored in a run folder, if anything."""
    return read_stored(folder / FILE, WifiResult) if (folder / FILE).exists() else None
