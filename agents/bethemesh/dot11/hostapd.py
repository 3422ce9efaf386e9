"""A link's settings under hostapd's names, and the order in which it takes them."""

from collections.abc import Mapping
from typing import Literal

from bethemesh.dot11.access import Access
from bethemesh.dot11.hardware import TXOP_UNIT_US, WINDOWS, burst_tenths

Sender = Literal["ap", "station"]
"""Whose frames the settings govern: the access point's own, or those of all its stations."""

DEFAULTS: Mapping[str, str] = {
    "tx_queue_data2_aifs": "3",
    "tx_queue_data2_cwmin": "15",
    "tx_queue_data2_cwmax": "63",
    "tx_queue_data2_burst": "0",
    "rts_threshold": "-1",
    "wmm_ac_be_aifs": "3",
    "wmm_ac_be_cwmin": "4",
    "wmm_ac_be_cwmax": "10",
    "wmm_ac_be_txop_limit": "0",
}
"""What holds where hostapd's file is silent. Its control socket cannot read these back."""

_ETSI_STATION_CW_MAX = 1023
_WIDEST = {
    "tx_queue_data2_cwmax": str(WINDOWS[-1]),
    "wmm_ac_be_cwmax": str(WINDOWS[-1].bit_length()),
}


def hostapd_values(access: Access, sender: Sender = "ap", etsi: bool = False) -> dict[str, str]:
    """Return the lines of hostapd.conf, by name. An access point cannot set its stations' RTS."""
    if sender == "station":
        cw_max = max(access.cw_max, _ETSI_STATION_CW_MAX) if etsi else access.cw_max
        return {
            "wmm_ac_be_aifs": str(access.aifsn),
            "wmm_ac_be_cwmin": str(access.cw.bit_length()),
            "wmm_ac_be_cwmax": str(cw_max.bit_length()),
            "wmm_ac_be_txop_limit": str(access.txop_us // TXOP_UNIT_US),
        }
    return {
        "tx_queue_data2_aifs": str(access.aifsn),
        "tx_queue_data2_cwmin": str(access.cw),
        "tx_queue_data2_cwmax": str(access.cw_max),
        "tx_queue_data2_burst": f"{burst_tenths(access.txop_us) / 10:.1f}",
        "rts_threshold": "1" if access.rts else "-1",
    }


def in_safe_order(
    wanted: Mapping[str, str], current: Mapping[str, str] | None = None
) -> list[tuple[str, str]]:
    """Return the `SET name value` steps that take a running hostapd from `current` to `wanted`.

    hostapd refuses a cwmin above its cwmax, yet keeps the value and then cannot start again. No
    step here causes that. Where the current values are unknown, cwmax is first opened wide.
    """
    known = dict(current or {})
    first = []
    for name, widest in _WIDEST.items():
        if name in wanted and name not in known:
            first.append((name, widest))
        elif name in wanted and int(wanted[name]) > int(known[name]):
            first.append((name, wanted[name]))
    known.update(first)
    rest = [(name, value) for name, value in wanted.items() if known.get(name) != value]
    return first + sorted(rest, key=lambda step: step[0] in _WIDEST)
