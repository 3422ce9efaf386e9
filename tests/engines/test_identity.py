"""Agents that are started by hand never give a wrong answer in silence."""

import json
import os
import signal
import subprocess
import sys
from itertools import combinations

import pytest

from bethemesh.runfolder.folder import RunFolder
from by_hand import LINE, Bench, await_line, kill, last_words, result_of
from proxy import Proxy
from runs import carry_out, trace_values, verdicts
from support import wait_until

pytestmark = pytest.mark.slow

PACED = "--rounds", 200, "--period", 0.01
BAS = "-a", "bas", "--rate"


@pytest.fixture
def under_way(bench):
    """A coordinator with the first rows, and three agents that have a folder each."""
    coordinator = bench.coordinator(*PACED)
    agents = {link: bench.agent(link, *PACED, state=link) for link in LINE}
    bench.await_rows()
    return coordinator, agents


def assert_undisturbed(bench, rounds=200):
    clean = carry_out(bench.home / "clean", "line:3", rounds=rounds)
    assert trace_values(RunFolder(bench.out).result()) == trace_values(clean)
    assert set(verdicts(bench.out)) == {"valid"}


def test_a_stale_journal_is_not_mixed_into_a_new_experiment(bench):
    earlier = [bench.agent(link, *BAS, 0.2) for link in LINE]
    for each in earlier:
        await_line(each, "finished with")
    for each in earlier:
        kill(each)
    rates = {"0": 0.5, "1": 0.2, "2": 0.2}
    topology = bench.home / "rates.toml"
    links = (f"{k} = {{ rate = {rates[k]}, neighbors = {LINE[k]} }}\n" for k in LINE)
    topology.write_text("format = 1\n[links]\n" + "".join(links))

    coordinator = bench.coordinator("-a", "bas", topology=topology)
    agents = [bench.agent(link, *BAS, rate) for link, rate in rates.items()]
    code, said = last_words(agents[0])
    assert code == 3
    assert "--rate 0.2, not 0.5" in said
    assert "--fresh" in result_of(coordinator)["problem"]
    assert coordinator.returncode == 3

    for each in agents:
        kill(each)
    coordinator = bench.coordinator("-a", "bas", topology=topology, out="again")
    for link, rate in rates.items():
        bench.agent(link, *BAS, rate, "--fresh")
    assert result_of(coordinator)["links"][1]["r"] == pytest.approx(-0.1178, abs=1e-4)


def test_an_agent_restarted_with_another_weight_is_refused_and_the_first_can_resume(
    bench, under_way
):
    coordinator, agents = under_way
    kill(agents["1"])
    code, said = last_words(bench.agent("1", *PACED, "--weight", 3, state="1"))
    assert code == 3
    assert "--weight 1, not 3" in said
    assert "has worked with another agent" in said

    waiting = 'Link "0" is waiting for "1" in round'
    await_line(agents["0"], waiting)
    await_line(coordinator, waiting)
    bench.agent("1", *PACED, state="1")
    await_line(agents["0"], "no longer waiting")
    assert "A second agent reported" in result_of(coordinator)["warnings"][0]
    assert_undisturbed(bench)


def test_another_beta_is_named_by_neighbours_and_coordinator(bench):
    coordinator = bench.coordinator()
    graph = {"0": ["1"], "1": ["0", "2"]}
    odd = bench.agent("0", "--beta", 4, graph=graph)
    await_line(odd, "is connected")
    code, said = last_words(bench.agent("1", "--timeout", 3, graph=graph))
    assert code == 3
    assert 'stopped at round 0: the agent for its neighbour "0" was started with --beta 4' in said
    await_line(odd, "--beta 1, not 4")
    await_line(coordinator, 'Link "0" was started with --beta 4, not 1')


def test_a_coordinator_with_a_new_folder_names_the_gap(bench, under_way):
    first, _ = under_way
    bench.await_rows(200)
    kill(first)
    second = bench.coordinator(*PACED, out="other")
    result = result_of(second)
    assert (second.returncode, result["status"]) == (3, "incomplete")
    assert "lacks rounds 0 to" in result["problem"]


def test_a_power_cut_that_breaks_lock_step_is_told(bench, under_way):
    coordinator, agents = under_way
    bench.await_rows(60)
    kill(agents["1"])
    journal = bench.journal("1")
    journal.write_bytes(b"".join(journal.read_bytes().splitlines(True)[:10]) + bytes(500))
    code, said = last_words(bench.agent("1", *PACED, state="1"))
    assert code == 0
    assert "is damaged at line 11" in said
    assert "no longer the lock-step one" in said
    assert any("as after a power cut" in each for each in result_of(coordinator)["warnings"])


def test_a_coordinator_that_was_paused_for_longer_than_its_timeout_goes_on(bench):
    options = *PACED, "--timeout", 60
    agents = [bench.agent(link, *options) for link in "02"]
    for each in agents:
        await_line(each, "is connected")
    coordinator = bench.coordinator(*PACED, "--timeout", 3)
    await_line(coordinator, 'Link "0" is waiting')
    coordinator.send_signal(signal.SIGSTOP)
    agents.append(bench.agent("1", *options))
    await_line(agents[-1], "finished with")
    with pytest.raises(subprocess.TimeoutExpired):
        agents[-1].wait(timeout=2)
    coordinator.send_signal(signal.SIGCONT)
    assert result_of(coordinator)["problem"] is None


def test_a_coordinator_resumes_although_a_power_cut_emptied_its_files(bench, under_way):
    kill(under_way[0])
    for name in ("agents.json", "result.json"):
        (bench.out / name).write_bytes(b"")
    assert result_of(bench.coordinator(*PACED))["problem"] is None
    assert_undisturbed(bench)


@pytest.mark.parametrize(("step_s", "reboot"), [(259_200, True), (-259_200, False)])
def test_a_step_of_the_clock_across_a_restart_leaves_times_sound(bench, under_way, step_s, reboot):
    coordinator, agents = under_way
    kill(agents["1"])
    journal = bench.journal("1")
    first, _, rest = journal.read_text().partition("\n")
    header = json.loads(first)
    header |= {"epoch": header["epoch"] - step_s} | ({"boot": "earlier"} if reboot else {})
    journal.write_text(f"{json.dumps(header)}\n{rest}")
    await_line(bench.agent("1", *PACED, state="1"), "The clock was set")
    assert result_of(coordinator)["timing"]["rounds_s"] < 300
    times = [row.time_s for link, row in RunFolder(bench.out).rows() if link == "1"]
    assert times == sorted(times)


def test_bas_clique_by_hand_gets_the_second_exchange_only_where_it_is_needed(bench):
    """With room for two regions, the hub of two triangles falls back, and a triangle does not."""
    (bench.home / "sitecustomize.py").write_text(
        "import bethemesh.algorithms.regions as regions\nregions.MAX_REGIONS = 2\n"
    )
    path = os.pathsep.join([str(bench.home), *sys.path])
    for name, triangles, rounds in [("bow", ["abc", "ade"], 2), ("one", ["abc"], 1)]:
        pairs = [pair for each in triangles for pair in combinations(each, 2)]
        graph = {
            k: [b if a == k else a for a, b in pairs if k in (a, b)] for k in "".join(triangles)
        }
        topology = bench.home / f"{name}.txt"
        topology.write_text("".join(f"{a} {b}\n" for a, b in pairs))
        options = "-a", "bas-clique", "--rate", 0.1, "--run-id", name
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", path)
            coordinator = bench.coordinator(*options, topology=topology, out=name)
            agents = [bench.agent(link, *options, graph=graph) for link in graph]
            result = result_of(coordinator)
            auditing = [sys.executable, "-m", "bethemesh", "audit", bench.home / name]
            subprocess.run(auditing, check=True)
        assert (result["status"], result["rounds"]) == ("converged", rounds)
        assert {each.wait() for each in agents} == {0}


@pytest.mark.parametrize("released", ["1", "02c"])
def test_released_agents_and_coordinators_work_beside_new_ones(bench, released):
    coordinator = bench.coordinator("--rounds", 50, released="c" in released)
    agents = [bench.agent(link, "--rounds", 50, released=link in released) for link in LINE]
    assert [each.wait() for each in (*agents, coordinator)] == [0, 0, 0, 0]
    assert_undisturbed(bench, rounds=50)


def test_a_released_agent_s_journal_is_resumed(bench):
    coordinator = bench.coordinator(*PACED)
    agents = [bench.agent(link, *PACED, released=link == "1") for link in LINE]
    bench.await_rows()
    kill(agents[1])
    await_line(bench.agent("1", *PACED), "resumes at round")
    wait_until(lambda: coordinator.poll() is not None, "the run ends", timeout=120)
    assert_undisturbed(bench)


def test_a_released_agent_with_another_beta_is_caught_by_the_audit(bench):
    coordinator = bench.coordinator("--rounds", 50)
    bench.agent("1", "--rounds", 50, "--beta", 4, released=True)
    for link in "02":
        bench.agent(link, "--rounds", 50)
    assert "fails its audit" in result_of(coordinator)["problem"]


def test_a_missing_neighbour_is_named_although_the_connection_keeps_being_reset(
    start, mosquitto, tmp_path
):
    with Proxy(mosquitto, lifetime_s=1) as proxy:
        code, said = last_words(Bench(start, proxy.url, tmp_path).agent("0", "--timeout", 3))
    assert code == 3
    assert 'never heard from "1"' in said
