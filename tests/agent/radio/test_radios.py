"""Each radio by itself: a real hostapd, a file, and a byte counter."""

import json
import signal
import socket

import pytest

from bethemesh import Airtime, InputError
from bethemesh.agent.radio import counter
from bethemesh.agent.radio.base import RadioError
from bethemesh.agent.radio.options import Spec, check_radio
from bethemesh.agent.radio.registry import make_radio
from bethemesh.dot11.hardware import Hardware
from hostapds import Hostapd

LONE_BYTES_PER_S = Hardware().lone_mbps * 1e6 / 8


def test_hostapd_takes_every_jump_and_gets_its_own_settings_back():
    lines = "wmm_ac_be_cwmin=5\r\nwme_ac_be_txop_limit=47\ntx_queue_data2_cwmax=127  # ours\n"
    with Hostapd(lines) as real:
        radio = make_radio(f"hostapd:{real.socket},config={real.config}", "a", False)
        for r in (4, -3, 4, 1, 2.5, -3):
            radio.set(r)
        assert dict(real.sets())["tx_queue_data2_cwmin"] == "1023"
        before = len(real.sets())
        radio.set(-3.1)
        assert len(real.sets()) == before

        radio.restore()
        held = dict(real.sets())
        assert (held["wmm_ac_be_cwmin"], held["wmm_ac_be_txop_limit"]) == ("5", "47")
        assert (held["tx_queue_data2_cwmin"], held["rts_threshold"]) == ("15", "-1")
        assert held["tx_queue_data2_cwmax"] == "127"
        assert (real.ask("DISABLE"), real.ask("ENABLE")) == ("OK", "OK")


def test_a_hostapd_that_hangs_or_restarts_is_named_and_then_set_in_full():
    with Hostapd() as real:
        radio = make_radio(f"hostapd:{real.socket},sender=station", "a", False)
        radio.set(1)
        wanted = dict(real.sets())
        assert all(name.startswith("wmm_ac_be_") for name in wanted)
        assert not radio.was_reset()
        real.process.send_signal(signal.SIGSTOP)
        with pytest.raises(RadioError, match="does not answer"):
            radio.set(4)
        real.stop()
        with pytest.raises(RadioError, match="Check that hostapd is running"):
            radio.set(1)
        real.start()
        assert radio.was_reset()
        radio.set(1)
        assert dict(real.sets()) == wanted


def test_a_value_that_hostapd_refuses_is_named(tmp_path):
    with Hostapd() as real:
        (edited := tmp_path / "edited").write_text("interface=test0\nwmm_ac_be_cwmin=99\n")
        radio = make_radio(f"hostapd:{real.socket},config={edited}", "a", False)
        radio.set(1)
        with pytest.raises(RadioError, match='answered "FAIL" to wmm_ac_be_cwmin=99'):
            radio.restore()


@pytest.mark.parametrize("before", [None, b"\xffmine"])
def test_a_file_is_replaced_whole_and_left_as_it_was_found(tmp_path, before):
    path = tmp_path / "a,b%2F1.json"
    if before:
        path.write_bytes(before)
    radio = make_radio(f"file:{tmp_path}/a,{{link}}.json,max-cw=63", "b/1", False)
    radio.set(4.0)
    with path.open() as opened_earlier:
        radio.set(-1.0)
        assert json.load(opened_earlier)["cw"] == 15
    now = json.loads(path.read_text())
    assert (now["link"], now["r"], now["cw"]) == ("b/1", -1.0, 63)
    assert now["hostapd"]["wmm_ac_be_cwmin"] == "6"
    radio.restore()
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [before] * bool(before)


def test_under_etsi_stations_keep_their_own_largest_window(tmp_path):
    make_radio(f"file:{tmp_path}/r,etsi=true", "a", False).set(4.0)
    values = json.loads((tmp_path / "r").read_text())["hostapd"]
    assert (values["tx_queue_data2_cwmax"], values["wmm_ac_be_cwmax"]) == ("63", "10")


def test_the_file_of_a_killed_agent_is_not_put_back(tmp_path):
    for _ in range(2):
        radio = make_radio(f"file:{tmp_path}/r", "a", False)
        radio.set(1.0)
    radio.restore()
    assert not list(tmp_path.iterdir())


@pytest.fixture
def counted(tmp_path, monkeypatch):
    """Return a function that reads a radio once a second, when its counter has reached a count."""
    seconds = iter(range(100))
    monkeypatch.setattr(counter, "monotonic", lambda: next(seconds))

    def counted(options=""):
        radio = make_radio(f"file:{tmp_path}/r,counter={tmp_path}/n{options}", "a", True)

        def read(count):
            (tmp_path / "n").write_text(f"{round(count)}\n")
            return radio.read()

        return read

    return counted


def test_bytes_become_airtime_and_a_reset_costs_one_reading(counted):
    read = counted()
    assert read(1e9) is None
    assert read(1e9 + LONE_BYTES_PER_S / 4) == (pytest.approx(0.25), False)
    with pytest.raises(RadioError, match="was reset"):
        read(0)
    assert read(100) == (pytest.approx(0, abs=1e-4), True)
    with pytest.raises(RadioError, match="bit_rate="):
        read(3 * LONE_BYTES_PER_S)
    with pytest.raises(RadioError, match="whole number"):
        read(-1)


def test_a_queue_tells_a_starved_link_from_a_lightly_loaded_one(counted, tmp_path):
    read, queue = counted(f",queue={tmp_path}/aqm"), tmp_path / "aqm"
    read(0)
    queue.write_text("access name value\nR fq_flows_cnt 4096\nR fq_backlog 12\n")
    assert read(0) == Airtime(0.0, idle=False)
    queue.write_text("0\n")
    assert read(LONE_BYTES_PER_S / 10).idle


def test_the_counter_of_a_real_interface_sees_traffic(tmp_path):
    radio = make_radio(f"file:{tmp_path}/r,interface=lo,sender=ap", "a", True)
    with pytest.MonkeyPatch.context() as patch, socket.socket(type=socket.SOCK_DGRAM) as own:
        patch.setattr(counter, "monotonic", iter([0, 1000]).__next__)
        radio.read()
        own.bind(("127.0.0.1", 0))
        own.sendto(bytes(10_000), own.getsockname())
        assert radio.read().share >= 10 / LONE_BYTES_PER_S


def test_a_class_is_given_its_options():
    assert Spec.parse("m.n:C,port=/dev/{link}, baud=9,6", "a") == (
        "m.n",
        "C",
        {"port": "/dev/a", "baud": "9,6"},
    )


@pytest.mark.parametrize(
    ("spec", "measures", "message"),
    [
        ("wlan0", False, "is none of hostapd:INTERFACE"),
        ("file:", False, "is none of"),
        ("hostap:wlan0", False, "Our own radios are"),
        ("json:JSONDecoder", False, "subclass of bethemesh.Radio"),
        ("file:{tmp}/r", True, "needs a byte counter"),
        ("file:{tmp}/r,interfaec=lo", False, 'Did you mean "interface"'),
        ("file:{tmp}/r,sender=ap,sender=ap", False, "given twice"),
        ("file:{tmp}/r,bit_rate=fast", False, "bit_rate: should be a valid number"),
        ("file:{tmp}/absent/r", False, "there is no folder"),
        ("file:{tmp}", False, "is not a file of settings"),
        ("hostapd:{tmp}/wlan0,config={tmp}/absent", False, "No such file"),
    ],
)
def test_a_bad_radio_is_refused_with_the_reason(tmp_path, spec, measures, message):
    with pytest.raises(InputError, match=message):
        make_radio(spec.format(tmp=tmp_path), "a", measures)


def test_two_links_cannot_share_a_radio_and_feedback_cannot_do_without():
    check_radio("hostapd:wlan{link}", ["0", "1"], True)
    with pytest.raises(InputError, match="would both set"):
        check_radio("hostapd:wlan0", ["0", "1"], False)
    with pytest.raises(InputError, match="needs a --radio"):
        check_radio(None, ["0"], True)
