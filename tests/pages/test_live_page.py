"""The live page in a real browser, on real MQTT runs."""

import os
import re
import signal

import pytest

from bethemesh.engines.launch import launch
from bethemesh.engines.watcher import Watcher
from bethemesh.faults.scenario import Scenario
from bethemesh.planning.plan import make_plan
from bethemesh.topology.readers.native import write_native
from bethemesh.verdict.wording import statement
from runs import event
from support import free_port, wait_until


def address_of(process):
    for line in process.stderr:
        if line.startswith("Live page: "):
            return line.split()[-1]
    pytest.fail("the process ended without a live page")


def round_shown(browser):
    return int(re.sub(r"\D", "", browser.text("#round")) or 0)


def await_states(browser, *states):
    wait_until(lambda: tuple(browser.each(".link", "dataset.state")) == states, f"all are {states}")


@pytest.mark.slow
def test_the_page_follows_a_run_and_shows_what_each_agent_knows(browser, start, awkward, tmp_path):
    write_native(awkward, tmp_path / "star.toml")
    pace = "--mode", "async", "--rounds", 100_000, "--period", 0.05, "--timeout", 600
    page = "--dashboard", "--dashboard-port", 0
    run = start("run", tmp_path / "star.toml", *pace, *page, "--out", tmp_path / "out")
    browser.open(address_of(run))
    first = wait_until(lambda: round_shown(browser), "the first round is shown")
    wait_until(lambda: round_shown(browser) > first, "the page moves on")
    assert browser.text("#phase") == "Live"
    assert len(browser.each("#chart-y .line")) == 4
    assert "#ffffff" not in browser.each(".link > circle", "getAttribute('fill')")

    browser.click(".link", 0)
    wait_until(lambda: browser.each("#neighbors button") == list(awkward.ids[1:]), "it lists all")
    assert browser.text("#agent-name") == f"Link {awkward.ids[0]}"
    assert all(0 < float(y) < 1 for y in browser.each("#neighbors td:nth-child(2)"))
    assert all(age.endswith("s") for age in browser.each("#neighbors td:last-child"))

    browser.click("#neighbors button", 0)
    wait_until(lambda: browser.each("#neighbors button") == [awkward.ids[0]], "it shows the leaf")
    pid = int(re.search(r"process (\d+)", browser.text("#agent-note"))[1])
    os.kill(pid, signal.SIGSTOP)
    await_states(browser, "running", "late", "running", "running")
    os.kill(pid, signal.SIGKILL)
    await_states(browser, "running", "dead", "running", "running")
    browser.await_text("#timeline", 'Link "=1+1" died.')
    browser.await_text("#chart-r .event-label", "crash")

    assert browser.each("img") == []
    assert browser.fits_in(360)
    assert browser.errors() == []


@pytest.mark.slow
def test_the_last_state_stays_on_the_page_after_the_run(browser, awkward, tmp_path):
    class Opener(Watcher):
        def live_page(self, url):
            browser.open(url)
            browser.await_text("#phase", "Starting")

    changes = [event(10, "set-weight", "=1+1", weight=2), event(20, "leave", awkward.ids[2])]
    plan = make_plan(awkward, Scenario.checked({"event": changes}, "test"), rounds=40)
    page = "127.0.0.1", 0
    result = launch(plan, tmp_path / "out", page=page, watcher=Opener(), with_optimum=False)

    verdict = statement(result)
    browser.await_text("#headline", verdict.headline)
    assert browser.each("#questions dd") == [line.detail for line in verdict.lines]
    assert verdict.equal in browser.text("#advice")
    await_states(browser, "done", "done", "off-air", "done")
    browser.await_text("#score", f"{-result.utility:#.5g}")
    assert round_shown(browser) == 40
    browser.click(".link", 1)
    browser.await_text("#agent-rate", f"{result.links[1].service_rate:#.4g}")
    assert browser.errors() == []


@pytest.mark.slow
def test_a_browser_outlives_the_coordinator_and_gets_the_whole_history(
    browser, start, mosquitto, tmp_path
):
    shared = "--broker", mosquitto.url, "-a", "bum-newton", "--rounds", 60
    page = "--dashboard", "--dashboard-port", free_port(), "--stay"
    arguments = "coordinator", "line:2", *shared, *page, "--out", tmp_path / "out"
    first = start(*arguments)
    browser.open(address_of(first))
    await_states(browser, "unheard", "unheard")
    first.kill()
    first.wait()
    browser.await_text("#phase", "Reconnecting")

    for link, other in ("01", "10"):
        start("agent", "--link", link, "--neighbor", other, *shared, "--state-dir", tmp_path / link)
    start(*arguments)
    browser.await_text("#notice", "bum-newton converged at round")

    def points_drawn():
        return [path.count("L") + 1 for path in browser.each("#chart-y .line", "getAttribute('d')")]

    wait_until(lambda: points_drawn() == [61, 61], "every round is drawn")
    browser.driver.refresh()
    wait_until(lambda: points_drawn() == [61, 61], "a late browser has every round too")
