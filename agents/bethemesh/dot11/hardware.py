"""What a radio can do, and how long its transmissions take. Times are in microseconds."""

from functools import cached_property
from math import ceil
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from bethemesh.protocol.model import Model

SLOT_US = 9
SIFS_US = 16
TXOP_UNIT_US = 32
WINDOWS: tuple[int, ...] = tuple(2**k - 1 for k in range(4, 16))
"""The contention windows that we use. Below 15, collisions are common even with RTS."""

_SYMBOL_US = 4
_SERVICE_AND_TAIL_BITS = 22
_LEGACY_PREAMBLE_US, _HT_PREAMBLE_US = 20, 36
_RTS_BYTES, _CTS_BYTES, _BLOCK_ACK_BYTES = 20, 14, 32
_WRAPPING_BYTES = 42  # A delimiter, the QoS header, LLC and the checksum.
# The limits of one A-MPDU in 802.11n.
_MOST_FRAMES, _MOST_BYTES, _LONGEST_US = 64, 65_535, 5484


class Hardware(Model):
    """A radio with the timing of 802.11n at 5 GHz. The fields are options of `bethemesh wifi`."""

    bit_rate: Annotated[float, Field(ge=6, le=1000)] = 65.0
    """In Mb/s."""
    packet_size: Annotated[int, Field(ge=64, le=2296)] = 1500
    """In bytes."""
    max_txop: Annotated[float, Field(gt=0, le=100)] = 5.5
    """The longest transmission, in milliseconds."""
    max_cw: int = 1023
    etsi: bool = False
    """Keep to the limits of ETSI EN 301 893, which Linux enforces in Europe without a word."""

    @field_validator("max_cw")
    @classmethod
    def _check_window(cls, window: int) -> int:
        if window not in WINDOWS:
            raise ValueError(f"a window is one of {', '.join(map(str, WINDOWS))}, not {window}")
        return window

    @model_validator(mode="after")
    def _check_room(self) -> Self:
        if not self._fits(1):
            raise ValueError(
                f"One packet of {self.packet_size:,} bytes at {self.bit_rate:g} Mb/s needs a TXOP "
                f"of {self._written_us(1) / 1000:g} ms, but --max-txop is {self.max_txop:g}. "
                "Raise it, or lower --packet-size"
            )
        return self

    @property
    def aifsn(self) -> int:
        return 3 if self.etsi else 2

    @property
    def control_rate(self) -> int:
        """The Mb/s of RTS, CTS and acknowledgements."""
        return max(rate for rate in (6, 12, 24) if rate <= self.bit_rate)

    @cached_property
    def max_frames(self) -> int:
        """The most packets that one transmission can hold."""
        return max(n for n in range(1, _MOST_FRAMES + 1) if self._fits(n))

    @cached_property
    def lone_mbps(self) -> float:
        """The goodput of a link that has the air to itself, with stock settings."""
        frames = self.max_frames
        waiting = SIFS_US + SLOT_US * (3 + WINDOWS[0] / 2)
        sending = self._data_us(frames) + SIFS_US + self._control_us(_BLOCK_ACK_BYTES)
        return 8 * self.packet_size * frames / (waiting + sending)

    def aggregate_bytes(self, frames: int) -> int:
        """Return the size of an A-MPDU, in which all packets but the last are padded."""
        wrapped = self.packet_size + _WRAPPING_BYTES
        return (frames - 1) * 4 * ceil(wrapped / 4) + wrapped

    def hold_us(self, frames: int) -> int:
        """Return T, the time for which one access keeps the neighbours from counting down."""
        return self._exchange_us(frames) + SIFS_US + self.aifsn * SLOT_US

    def txop_us(self, frames: int) -> int:
        """Return the shortest TXOP limit that lets this many packets through."""
        return TXOP_UNIT_US * ceil(self._exchange_us(frames) / TXOP_UNIT_US)

    def efficiency(self, frames: int) -> float:
        """Return the goodput of a unit of airtime, as a share of a lone link's goodput."""
        return 8 * self.packet_size * frames / self.hold_us(frames) / self.lone_mbps

    def _fits(self, frames: int) -> bool:
        return (
            self.aggregate_bytes(frames) <= _MOST_BYTES
            and self._data_us(frames) <= _LONGEST_US
            and self._written_us(frames) <= round(1000 * self.max_txop)
        )

    def _written_us(self, frames: int) -> int:
        """Return the longer of the two forms in which a TXOP limit is written."""
        return max(self.txop_us(frames), 100 * burst_tenths(self.txop_us(frames)))

    def _exchange_us(self, frames: int) -> int:
        control = sum(map(self._control_us, (_RTS_BYTES, _CTS_BYTES, _BLOCK_ACK_BYTES)))
        return control + self._data_us(frames) + 3 * SIFS_US

    def _data_us(self, frames: int) -> int:
        # Past 65 Mb/s there may be a second stream, whose training takes one more symbol.
        preamble = _HT_PREAMBLE_US + _SYMBOL_US * (self.bit_rate > 65)
        return preamble + _symbols_us(self.aggregate_bytes(frames), self.bit_rate)

    def _control_us(self, size: int) -> int:
        return _LEGACY_PREAMBLE_US + _symbols_us(size, self.control_rate)


def burst_tenths(txop_us: int) -> int:
    """Return the least `burst` of hostapd, in tenths of a millisecond, that grants a TXOP limit.

    hostapd rounds a burst to the nearest unit of TXOP.
    """
    return max(0, ceil((txop_us - TXOP_UNIT_US / 2) / 100))


def _symbols_us(size: int, mbps: float) -> int:
    return _SYMBOL_US * ceil((_SERVICE_AND_TAIL_BITS + 8 * size) / (_SYMBOL_US * mbps))
