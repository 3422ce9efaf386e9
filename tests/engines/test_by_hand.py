"""`bethemesh agent` and `bethemesh coordinator`, started by a person."""

import json

import pytest

from bethemesh.protocol.messages import State, encode
from bethemesh.runfolder.folder import RunFolder
from brokers import listener
from by_hand import LINE, await_line
from runs import carry_out, trace_values, verdicts
from support import wait_until


@pytest.fixture
def agent(bench):
    return bench.agent


@pytest.fixture
def coordinator(bench):
    return bench.coordinator


@pytest.mark.slow
def test_a_late_neighbour_and_a_coordinator_that_comes_last_lose_nothing(
    tmp_path, agent, coordinator
):
    agents = [agent(link, "--rounds", 50) for link in "02"]
    for each in agents:
        await_line(each, "is connected")
    agents.append(agent("1", "--rounds", 50))
    for each in agents:
        await_line(each, "finished with y")

    collector = coordinator("--rounds", 50)
    assert [each.wait() for each in (*agents, collector)] == [0, 0, 0, 0]
    result = RunFolder(tmp_path / "out").result()
    assert trace_values(result) == trace_values(carry_out(tmp_path / "clean", "line:3", rounds=50))
    assert [link.pid for link in result.links] == [agents[k].pid for k in (0, 2, 1)]
    assert not list((tmp_path / "state").iterdir())


@pytest.mark.slow
def test_a_killed_agent_and_a_killed_coordinator_resume_with_the_same_command(
    tmp_path, agent, coordinator
):
    options = "--rounds", 150, "--period", 0.01
    first = coordinator(*options)
    agents = [agent(link, *options) for link in LINE]
    wait_until(lambda: len(list(RunFolder(tmp_path / "out").rows())) > 9, "rows are stored")
    for victim in (agents[1], first):
        victim.kill()
        victim.wait()

    agents[1], second = agent("1", *options), coordinator(*options)
    await_line(agents[1], "resumes at round")
    assert [each.wait() for each in (*agents, second)] == [0, 0, 0, 0]
    assert set(verdicts(tmp_path / "out")) == {"valid"}


@pytest.mark.slow
def test_a_neighbour_that_never_appears_is_named_by_agents_and_coordinator(agent, coordinator):
    collector = coordinator("--timeout", 2)
    lonely = agent("0", "--timeout", 1)
    assert 'never heard from "1"' in lonely.communicate()[1]
    assert 'never heard from "1"' in json.loads(collector.communicate()[0])["problem"]
    assert (lonely.returncode, collector.returncode) == (3, 3)


@pytest.mark.slow
def test_a_coordinator_with_other_settings_than_the_agents_says_so(agent, coordinator):
    collector = coordinator("--rounds", 30)
    for link in LINE:
        agent(link, "--rounds", 20)
    assert "finished at round 20, not 30" in json.loads(collector.communicate()[0])["problem"]


@pytest.mark.slow
def test_bad_messages_are_counted_and_change_nothing(tmp_path, mosquitto, agent, coordinator):
    def state(run="default", link="1", round=0):
        return encode(State(v=1, run=run, link=link, round=round, y=0.7))

    junk = [b"", b"\xff{", b"x" * 300_000, state(run="other"), state(link="2"), state(round=999)]
    collector = coordinator("--rounds", 20)
    with listener(mosquitto, "bethemesh/default/trace/0") as (client, reports):
        agents = [agent("0", "--rounds", 20)]
        await_line(agents[0], "is connected")
        for payload in junk:
            client.publish("bethemesh/default/state/1", payload)
            client.publish("bethemesh/default/control/0", payload)
            client.publish("bethemesh/default/trace/1", payload)
        while json.loads(reports.get(timeout=30)[1])["status"]["counters"].get("rejected", 0) < 6:
            pass
    agents += [agent(link, "--rounds", 20) for link in "12"]
    assert json.loads(collector.communicate()[0])["messages"]["rejected"] == len(junk)
    assert set(verdicts(tmp_path / "out")) == {"valid"}


def test_of_two_agents_for_one_link_one_says_so_and_leaves(agent):
    first = agent("0")
    await_line(first, "is connected")
    both = [first, agent("0", state="elsewhere")]
    [loser] = wait_until(lambda: [each for each in both if each.poll() is not None], "one exits")
    assert loser.returncode == 3
    assert "A duplicate is running" in loser.communicate()[1]
