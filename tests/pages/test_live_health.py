"""How the live page names each link's state, on the line 0 - 1 - 2."""

from bethemesh import load_topology
from bethemesh.pages.live.health import Health, Snapshot
from bethemesh.protocol.messages import Heard, Status
from bethemesh.protocol.settings import Rules

LINE = load_topology("line:3")
LONG_S = 20.0


def running(deaf_to="", waiting_for="", **more):
    heard = {other: Heard(round=4, y=0.2, age_s=LONG_S) for other in deaf_to}
    waits = {"waiting_for": list(waiting_for), "waited_s": LONG_S * bool(waiting_for)}
    return Status(phase="running", round=5, heard=heard, **waits, **more)


def judge(*statuses, silent="", vanished="", online_s=100.0, air=None, **more):
    known = {link: status for link, status in zip(LINE.ids, statuses, strict=True) if status}
    ages_s = {link: LONG_S * (link in silent) for link in known}
    return Health(LINE, Rules(air=air), Snapshot(known, ages_s, set(vanished), online_s), **more)


def test_the_link_that_holds_others_up_is_late_and_they_only_wait():
    health = judge(running(), running(waiting_for="0"), running(waiting_for="1"))
    assert health.states == ["late", "waiting", "waiting"]


def test_a_link_that_reports_but_reaches_no_neighbour_is_cut_off():
    health = judge(running(deaf_to="1"), running(deaf_to="0"), running())
    assert health.states == ["cut-off", "running", "running"]
    assert health.broken() == [(0, 1)]


def test_a_dead_link_is_not_mistaken_for_a_partition():
    health = judge(running(), running(dropped=["0"]), running(), vanished="0")
    assert health.states == ["dead", "running", "running"]
    assert health.broken() == []


def test_a_restarted_coordinator_knows_the_dead_from_the_launchers_log():
    assert judge(running(), running(), None, killed="0").states == ["dead", "running", "unheard"]


def test_silence_counts_only_while_the_coordinator_can_hear():
    statuses = running(), running(), running()
    assert judge(*statuses, silent="1").states == ["running", "late", "running"]
    for online_s in (None, 0.1):
        assert set(judge(*statuses, silent="012", online_s=online_s).states) == {"running"}


def test_a_link_that_has_ended_is_not_dead_when_its_process_goes():
    done, failed = Status(phase="done", round=9), Status(phase="failed", round=3)
    health = judge(done, failed, done, vanished="012", silent="012", off_air="2")
    assert health.states == ["done", "failed", "off-air"]


def test_links_that_the_emulated_air_holds_up_are_waiting_and_not_cut_off():
    stalled = running(deaf_to="02", waiting_for="0"), running(deaf_to="1")
    health = judge(running(), *stalled, vanished="0", air="ideal")
    assert health.states == ["dead", "waiting", "waiting"]
    assert health.broken() == []
