"""An agent and the emulated air, with the test between them."""

import pytest

from bethemesh.agent.checkpoint import Record
from bethemesh.agent.core import Agent
from bethemesh.agent.meter import Airtime
from bethemesh.engines.air.emulator import Emulator
from bethemesh.faults.scenario import Scenario
from bethemesh.protocol.air import Setting
from bethemesh.protocol.settings import LinkConfig, Rules

RULES = {"algorithm": "bas", "feedback": True, "air": "ideal", "rounds": 5, "timeout": 10}


def setting(link, round, r=1.0, **more):
    return Setting(v=1, run="run", link=link, round=round, r=r, **more)


def play(air, now):
    window = air.next_window(now)
    got = dict.fromkeys(window.intensities, Airtime(window.round / 10))
    return {each.link: each for each in air.played(window, got, now)}


@pytest.fixture
def air():
    return Emulator("run", "ab", Rules(**RULES), Scenario(), 0.0)


def test_a_window_waits_for_every_link_and_a_lost_reading_is_repeated(air):
    assert not air.on_setting(setting("a", 1), 0)
    assert air.next_window(0) is None
    [sign_of_life] = air.on_setting(setting("a", 1), 0)
    assert sign_of_life.pending
    air.on_setting(setting("b", 1), 0)
    first = play(air, 0)
    air.on_setting(setting("b", 2), 0)
    assert air.on_setting(setting("a", 1), 0) == [first["a"]]
    assert air.next_window(0) is None


def test_a_link_that_is_done_keeps_transmitting_and_holds_no_one_up(air):
    air.on_setting(setting("a", 1, 2.0, done=True), 0)
    air.on_setting(setting("b", 1), 0)
    assert air.next_window(0).intensities == {"a": 2.0, "b": 1.0}


def test_a_silent_link_is_taken_off_the_air_and_catches_up_when_it_returns(air):
    for link in "ab":
        air.on_setting(setting(link, 1), 0)
    play(air, 0)
    air.on_setting(setting("a", 2), 0)
    while (window := air.next_window(now := air.wake_at)) is None:
        assert now < 20
    assert now > 10
    assert window.intensities == {"a": 1.0}
    air.played(window, {}, now)

    [nothing] = air.on_setting(setting("b", 2), now)
    assert (nothing.round, nothing.airtime, nothing.pending) == (2, None, False)
    for link in "ab":
        air.on_setting(setting(link, 3), now)
    assert play(air, now)["b"].airtime == 0.3


def test_an_air_that_restarts_goes_on_from_where_the_links_are(air):
    air.on_setting(setting("a", 3), 0)
    air.on_setting(setting("b", 4), 0)
    assert list(play(air, 0)) == ["a"]
    air.on_setting(setting("a", 4), 0)
    assert list(play(air, 0)) == ["a", "b"]


def without_an_air(**rules):
    agent = Agent("run", LinkConfig(id="a", rate=0.2), Rules(**RULES, **rules))
    actions = agent.start(0.0)
    while not (agent.problem or agent.released):
        actions += agent.on_timer(agent.wake_at)
    return agent, [action for action in actions if isinstance(action, Record)]


def test_strict_lock_step_names_the_air_when_that_falls_silent():
    agent, _ = without_an_air()
    assert "round 1: it heard nothing from the emulated air for 30 s" in agent.problem


@pytest.mark.parametrize("rules", [{"on_silence": "drop"}, {"mode": "async"}])
def test_a_link_that_drops_the_silent_reports_the_air_and_goes_on_unmeasured(rules):
    agent, records = without_an_air(**rules)
    assert agent.problem is None
    assert [each.row.airtime for each in records if each.row] == [None] * 5
    assert [e.kind for each in records for e in each.events] == ["radio"]
