from itertools import product

import pytest

from bethemesh.dot11.access import access_for
from bethemesh.dot11.hardware import Hardware
from bethemesh.dot11.hostapd import DEFAULTS, hostapd_values, in_safe_order
from hostapds import Hostapd, RefusedError


def test_hostapd_refuses_a_window_out_of_order():
    with Hostapd() as real:
        assert real.ask("SET tx_queue_data2_cwmin 1023") == "FAIL"
    with pytest.raises(RefusedError), Hostapd("tx_queue_data2_cwmin=1023\n"):
        pass


@pytest.mark.parametrize("sender", ["ap", "station"])
@pytest.mark.parametrize("is_known", [True, False])
def test_a_running_hostapd_takes_every_change_in_the_safe_order(sender, is_known):
    radios = Hardware(max_cw=32767), Hardware(etsi=True)
    every = [hostapd_values(access_for(r, k), sender) for k in radios for r in (-6, 0, 2, 4)]
    held = dict(DEFAULTS)
    with Hostapd() as real:
        for pair in product([*every, DEFAULTS], repeat=2):
            for wanted in pair:
                for name, value in in_safe_order(wanted, held if is_known else None):
                    assert real.ask(f"SET {name} {value}") == "OK"
                    held[name] = value
                assert wanted.items() <= held.items()


def test_only_what_changed_is_set():
    before, after = (hostapd_values(access_for(r, Hardware())) for r in (4.0, 4.2))
    assert [name for name, _ in in_safe_order(after, before)] == ["tx_queue_data2_burst"]
