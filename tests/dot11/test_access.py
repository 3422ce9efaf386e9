import subprocess
import sys
from math import ceil, exp, log

import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

from bethemesh import InputError
from bethemesh.dot11.access import access_for, intensity_of, intensity_range, pooled
from bethemesh.dot11.hardware import WINDOWS, Hardware
from bethemesh.dot11.hostapd import hostapd_values


@st.composite
def radios(draw):
    options = {
        "bit_rate": draw(st.floats(6, 1000)),
        "packet_size": draw(st.integers(64, 2296)),
        "max_txop": draw(st.floats(0.2, 12)),
        "max_cw": draw(st.sampled_from(WINDOWS)),
        "etsi": draw(st.booleans()),
    }
    try:
        return Hardware.checked(options)
    except InputError:
        reject()


@pytest.mark.parametrize("frames", [1, 2, 13, 28])
def test_a_transmission_lasts_as_long_as_the_standard_says(frames):
    assert Hardware().hold_us(frames) == 206 + 4 * ceil((22 + 8 * (1544 * frames - 2)) / 260)


@given(radios(), st.floats(-8, 8) | st.floats(allow_nan=False))
def test_every_setting_is_within_its_legal_range(radio, r):
    access = access_for(r, radio)
    assert {access.cw, access.cw_max} <= {2**k - 1 for k in range(4, 16)}
    assert access.cw <= min(access.cw_max, radio.max_cw)
    assert 2 <= access.aifsn <= 15
    assert 1 <= access.frames <= 64
    assert radio.aggregate_bytes(access.frames) <= 65_535
    assert access.txop_us % 32 == 0
    assert 0 < access.txop_us <= min(1000 * radio.max_txop + 0.5, 6000)
    if radio.etsi:
        assert access.aifsn >= 3
        assert access.cw_max >= 63
    else:
        assert access.cw_max == access.cw

    tenths = round(10 * float(hostapd_values(access)["tx_queue_data2_burst"]))
    assert 100 * tenths <= 1000 * radio.max_txop + 0.5
    granted_us = 32 * ((100 * tenths + 16) // 32)
    assert 0 <= granted_us - access.txop_us < 128
    station = hostapd_values(access, "station")
    assert 2 ** int(station["wmm_ac_be_cwmin"]) - 1 == access.cw
    assert 32 * int(station["wmm_ac_be_txop_limit"]) == access.txop_us


@given(radios(), st.floats(-8, 8), st.floats(0, 1))
def test_a_higher_intensity_never_gets_lower_settings(radio, r, more):
    low, high = (intensity_of(access_for(each, radio), radio) for each in (r, r + more))
    lowest, highest = intensity_range(radio)
    assert lowest <= low <= high <= highest


@given(st.floats(-0.5, 4.3))
def test_rounding_keeps_an_intensity_within_four_percent_and_transmissions_long(r):
    access = access_for(r, Hardware())
    assert abs(intensity_of(access, Hardware()) - r) < 0.04
    assert Hardware().efficiency(access.frames) > 0.95


@given(radios(), st.floats(-8, 8))
def test_settings_survive_the_way_there_and_back(radio, r):
    access = access_for(r, radio)
    assert access_for(intensity_of(access, radio), radio) == access


def test_links_on_one_radio_add_up():
    assert exp(pooled([log(2), log(3)])) == pytest.approx(5)
    assert pooled([1000, 1000]) == pytest.approx(1000 + log(2))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_cw": 1000}, "--max-cw: a window is one of 15, 31"),
        ({"max_txop": 0.2}, "needs a TXOP of 0.4 ms"),
        ({"bit_rate": float("nan")}, "--bit-rate"),
        ({"packet_size": 9000}, "--packet-size"),
    ],
)
def test_an_impossible_radio_is_refused_by_name(options, words):
    with pytest.raises(InputError, match=words):
        Hardware.checked(options)


def test_the_mapping_needs_no_numpy():
    script = "import sys, bethemesh.dot11.hostapd; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
