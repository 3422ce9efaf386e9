import signal
from math import exp

import psutil
import pytest

from bethemesh import InputError, RunError
from bethemesh.dot11.access import access_for, intensity_of, stock_access
from bethemesh.dot11.hardware import Hardware
from bethemesh.ns3.build import program
from bethemesh.ns3.network import MAX_LINKS, Network, check_playable
from simulators import require_ns3
from support import require_program

RADIO = Hardware()


@pytest.fixture
def built():
    return require_ns3()


def test_without_a_compiler_the_error_gives_the_install_command(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    with pytest.raises(RunError, match=r"needs a C\+\+ compiler.*install g\+\+ libns3-dev"):
        program()


def test_without_ns3_the_error_gives_the_install_command(monkeypatch):
    require_program("g++")
    monkeypatch.setenv("CXXFLAGS", "-nostdinc")
    with pytest.raises(RunError, match=r"is not installed.*install g\+\+ libns3-dev"):
        program()


def test_what_cannot_be_simulated_is_refused():
    with pytest.raises(InputError, match=r"no rate of 72\.2 Mb/s\. Choose from 6\.5, 13"):
        check_playable(3, Hardware(bit_rate=72.2))
    with pytest.raises(InputError, match="limited to 2,000 links"):
        check_playable(MAX_LINKS + 1, RADIO)


@pytest.mark.slow
def test_the_program_is_built_once(built):
    before = built.stat().st_mtime_ns
    assert program().stat().st_mtime_ns == before


@pytest.mark.slow
@pytest.mark.usefixtures("built")
@pytest.mark.parametrize(
    "radio",
    [
        RADIO,
        Hardware(bit_rate=6.5),
        Hardware(bit_rate=19.5, packet_size=301, max_txop=4),
        Hardware(bit_rate=130, etsi=True),
        Hardware(bit_rate=54, packet_size=2296),
        Hardware(bit_rate=270),
    ],
    ids=lambda radio: f"{radio.bit_rate:g}",
)
@pytest.mark.parametrize("by_txop", [False, True])
def test_lone_links_get_what_our_timing_says(radio, by_txop):
    access = access_for(2.5, radio)
    with Network([[], []], radio, by_txop=by_txop) as network:
        network.set(0, stock_access(radio))
        network.set(1, access)
        stock, tuned = network.advance(0.5)
    airtime = 1 / (1 + exp(-intensity_of(access, radio)))
    assert stock == pytest.approx(1, rel=0.02)
    assert tuned == pytest.approx(airtime * radio.efficiency(access.frames), rel=0.02)


@pytest.mark.slow
@pytest.mark.usefixtures("built")
def test_settings_and_conflicts_can_change_between_windows():
    with Network([[], []], RADIO) as network:
        assert network.advance(0.1) == [0, 0]
        for link in (0, 1):
            network.set(link, access_for(3, RADIO))
        assert min(network.advance(0.3)) > 0.9
        network.set_conflicts([[1], [0]])
        assert network.advance(1) == pytest.approx([0.48, 0.48], abs=0.1)
        network.set(0, access_for(0, RADIO))
        low, high = network.advance(1)
        assert 0 < 8 * low < high
        network.set(1, None)
        network.advance(0.1)
        assert network.advance(1) == [pytest.approx(0.5, abs=0.05), 0]


@pytest.mark.slow
@pytest.mark.usefixtures("built")
def test_the_seed_decides_the_goodputs():
    def goodputs(seed):
        with Network([[1], [0]], RADIO, seed) as network:
            for link in (0, 1):
                network.set(link, access_for(1, RADIO))
            return [network.advance(0.1) for _ in range(3)]

    assert goodputs(1) == goodputs(1) != goodputs(2**63 - 1)


@pytest.mark.slow
def test_a_killed_simulator_is_reported(built):
    with Network([[]], RADIO) as network:
        network.advance(0.01)
        [child] = [
            each for each in psutil.Process().children() if each.cmdline()[:1] == [str(built)]
        ]
        child.kill()
        with pytest.raises(RunError, match=f"ns-3 stopped with signal {signal.SIGKILL:d}"):
            network.advance(1)
