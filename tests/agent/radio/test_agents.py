"""Real agents with radios, started by hand around a real broker."""

import json
import re
from contextlib import ExitStack

import numpy as np
import pytest

from bethemesh.dot11.access import access_for
from bethemesh.dot11.hardware import Hardware
from bethemesh.dot11.hostapd import DEFAULTS, hostapd_values
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.trace import load_trace
from hostapds import Hostapd
from runs import events_of, verdicts
from support import ROOT, wait_until

pytestmark = pytest.mark.slow

LINE = {"0": ["1"], "1": ["0", "2"], "2": ["1"]}

TOYS = """
import threading
from math import exp
from bethemesh import Radio

class Weak(Radio):
    '''Gets half of what its intensity would give a lone link.'''
    r = 0.0
    def set(self, r): self.r = r
    def read(self): return 0.5 / (1 + exp(-self.r))

class Stuck(Weak):
    def set(self, r): threading.Event().wait()
"""


@pytest.fixture
def network(start, mosquitto, tmp_path):
    """Start an agent for each radio, and return them with the result once the run has ended."""

    def network(radios, *options):
        options = (*options, "--broker", mosquitto.url, "--timeout", 120)
        agents = []
        for (link, others), radio in zip(LINE.items(), radios, strict=True):
            own = ["--link", link, "--radio", radio, "--state-dir", tmp_path / "state"]
            own += [word for other in others for word in ("--neighbor", other)]
            agents.append(start("agent", *own, *options, cwd=tmp_path))
        coordinator = start("coordinator", "line:3", "--out", tmp_path / "out", *options)
        assert coordinator.wait() == 0, coordinator.stderr.read()
        return agents, RunFolder(tmp_path / "out").result()

    return network


def stop(agents):
    assert [each.poll() for each in agents] == [None] * len(agents)
    for each in agents:
        each.terminate()
    assert [each.wait() for each in agents] == [0] * len(agents)
    return [each.stderr.read() for each in agents]


def test_agents_set_real_hostapds_hold_the_settings_and_restore_them_when_stopped(network):
    with ExitStack() as stack:
        reals = [stack.enter_context(Hostapd("wmm_ac_be_cwmin=5\n")) for _ in LINE]
        radios = [f"hostapd:{real.socket},config={real.config}" for real in reals]
        agents, result = network(radios, "-a", "bum-clique", "--rounds", 60, "--max-intensity", 4)
        for real, link in zip(reals, result.links, strict=True):
            access = access_for(link.r, Hardware())
            wanted = hostapd_values(access, "ap") | hostapd_values(access, "station")
            wait_until(lambda a=real, b=wanted: dict(a.sets()) == b, "hostapd has the last r")
            assert (real.ask("DISABLE"), real.ask("ENABLE")) == ("OK", "OK")
        assert not [log for log in stop(agents) if "answered" in log]
        for real in reals:
            assert dict(real.sets()) == {**DEFAULTS, "wmm_ac_be_cwmin": "5"}


def test_feedback_steers_a_users_radio_and_broken_radios_stall_no_one(network, tmp_path):
    (tmp_path / "toys.py").write_text(TOYS)
    radios = ["toys:Weak", "toys:Stuck", "file:settings.json,counter=absent"]
    options = "-a", "bas", "--rate", 0.1, "--feedback", "--rounds", 50, "--period", 0.21
    agents, result = network(radios, *options)
    trace = load_trace(RunFolder(result.folder))
    first, *_, last = trace.airtime[~np.isnan(trace.airtime[:, 0]), 0]
    assert first < 0.07
    assert last == pytest.approx(0.1, rel=0.1)
    assert np.isnan(trace.airtime[:, 1:]).all()
    assert set(verdicts(result.folder)) == {"valid"}

    news = {event.link: event.detail for event in events_of(result, "radio")}
    assert "could not be set: it has not answered" in news["1"]
    assert "could not be read: absent: No such file" in news["2"]
    assert json.loads((tmp_path / "settings.json").read_text())["r"] == result.links[2].r
    assert "could not be restored" in stop(agents)[1]
    assert not (tmp_path / "settings.json").exists()


def test_the_manuals_radio_works(network, tmp_path):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/feedback.md").read_text(), re.S)[1]
    (tmp_path / "my_radio.py").write_text(code)
    for link in LINE:
        (folder := tmp_path / link).mkdir()
        for name, text in {"cw": "15", "airtime": "0.1", "backlog": "3"}.items():
            (folder / name).write_text(text)
    options = "-a", "bas", "--rate", 0.2, "--feedback", "--rounds", 8, "--period", 0.25
    agents, result = network(["my_radio:Driver,folder={link}"] * 3, *options)
    assert 0.1 in load_trace(RunFolder(result.folder)).airtime
    assert (tmp_path / "1" / "cw").read_text() != "15"
    stop(agents)
    assert (tmp_path / "1" / "cw").read_text() == "15"
