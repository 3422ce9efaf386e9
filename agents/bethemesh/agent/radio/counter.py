"""A link's airtime, from the bytes that its interface has counted."""

import re
from pathlib import Path
from time import monotonic

from bethemesh.agent.meter import Airtime
from bethemesh.agent.radio.base import RadioError
from bethemesh.agent.radio.options import WifiOptions

_INTERFACES = Path("/sys/class/net")
_COUNTERS = {"ap": ["tx_bytes"], "station": ["rx_bytes"], "both": ["tx_bytes", "rx_bytes"]}
# A bare number, or the line that has it in mac80211's `aqm` file.
_NUMBER = re.compile(rb"\A\s*(\d{1,20})\s*\Z|\bfq_backlog (\d{1,20})\b")
_LONGEST_FILE = 4096
# Fewer than this in a window are ARP and the like, and no sign that the link has traffic.
_CHATTER_PACKETS = 2
# Bursts and drivers' batches blur a window by less than this.
_PLAUSIBLE_SHARE = 1.5


class ByteCounter:
    """Counts useful airtime: the goodput, as a share of what the link would get alone."""

    def __init__(self, options: WifiOptions) -> None:
        self._options = options
        statistics = _INTERFACES / (options.interface or "") / "statistics"
        own = [statistics / name for name in _COUNTERS[options.sender]]
        self._paths = [options.counter] if options.counter else own
        self._last: tuple[float, list[int]] | None = None

    def read(self) -> Airtime | None:
        """Return the airtime since the last reading. The first reading only sets the mark."""
        last, self._last = self._last, None
        counts, now = [_number_in(path) for path in self._paths], monotonic()
        self._last = now, counts
        if last is None:
            return None
        options, (then, before) = self._options, last
        for path, count, earlier in zip(self._paths, counts, before, strict=True):
            if count < earlier:
                raise RadioError(f"the counter {path} was reset")
        moved = sum(counts) - sum(before)
        share = 8 * moved / (now - then) / (1e6 * options.lone_mbps)
        if share > _PLAUSIBLE_SHARE:
            raise RadioError(
                f"it counts more bytes than {options.bit_rate:g} Mb/s can carry. "
                "Give its real rate with bit_rate="
            )
        if options.queue:
            return Airtime(min(share, 1.0), idle=not _number_in(options.queue))
        return Airtime(min(share, 1.0), idle=moved < _CHATTER_PACKETS * options.packet_size)


def _number_in(path: Path) -> int:
    try:
        with path.open("rb") as file:
            found = _NUMBER.search(file.read(_LONGEST_FILE))
    except OSError as error:
        raise RadioError(f"{path}: {error.strerror}") from None
    if found is None:
        raise RadioError(f"{path} does not hold a whole number")
    return int(found[1] or found[2])
