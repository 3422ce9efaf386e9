"""Whole runs with real processes, on the embedded broker and on Mosquitto."""

import asyncio
import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import psutil
import pytest

import bethemesh
from bethemesh.faults.scenario import read_scenario
from bethemesh.runfolder.folder import RunFolder
from runs import PAPER_GRAPHS, carry_out, event, events_of, trace_values, values, verdicts
from support import ROOT, command, reference, shared_file, wait_until

ALL_VALID = ["valid"] * 5


@pytest.mark.parametrize("graph", PAPER_GRAPHS)
@pytest.mark.slow
def test_bum_over_mqtt_gives_the_reference_values(tmp_path, graph):
    expected = reference()["bum"][graph]
    result = carry_out(tmp_path, graph, engine="mqtt", rounds=2000)
    trace = {(link, round): y for link, round, y, _ in trace_values(result)}
    for round, ys in expected["y"].items():
        found = [trace[link.id, int(round)] for link in result.links]
        assert found == pytest.approx(ys, abs=1e-6)
    assert [link.r for link in result.links] == pytest.approx(expected["r"], abs=1e-6)
    assert result.utility == pytest.approx(expected["utility"], abs=1e-6)
    assert result.status == "converged"
    assert len({link.pid for link in result.links} - {os.getpid(), None}) == len(result.links)


@pytest.mark.slow
def test_bas_runs_191_processes_on_the_ninux_mesh(tmp_path):
    mesh = shared_file("data/ninux_roma_netjson.json")
    done = command("run", mesh, "-a", "bas", "--rate", 0.08, "--json", "--out", tmp_path)
    result = json.loads(done.stdout)
    assert (done.returncode, result["rounds"], result["status"]) == (0, 1, "converged")
    assert len({link["pid"] for link in result["links"]}) == 191
    assert sum(len(link["neighbors"]) for link in result["links"]) == 2 * 585
    assert result["worst_error"] == pytest.approx(0.215, abs=5e-4)
    assert "bas-clique" in done.stderr


def test_the_broker_sees_each_agent_subscribe_to_its_neighbours_alone(tmp_path, mosquitto):
    result = carry_out(
        tmp_path / "out", "grid:3x3", engine="mqtt", broker=mosquitto.address, rounds=5
    )
    run = f"bethemesh/{result.run}"
    expected = {
        f"bethemesh-{result.run}-link-{link.id}": {
            f"{run}/control/{link.id}",
            *(f"{run}/state/{other}" for other in link.neighbors),
        }
        for link in result.links
    }
    expected[f"bethemesh-{result.run}-coordinator"] = {f"{run}/trace/+", f"{run}/will/+"}
    assert mosquitto.subscriptions() == expected


@pytest.mark.slow
@pytest.mark.skipif(not psutil.LINUX, reason="reads /proc")
def test_an_agent_process_loads_no_numerical_library(tmp_path, start):
    out = tmp_path / "out"
    launcher = start("run", "ring:3", "-a", "bum-clique", "--period", 0.1, "--out", out)
    wait_until(lambda: (out / "settings.json").exists() and any(RunFolder(out).rows()), "rows come")
    family = psutil.Process(launcher.pid).children(recursive=True)
    agents = [p for p in family if any(f.path.endswith(".journal") for f in p.open_files())]
    assert len(agents) == 3
    for agent in agents:
        mapped = " ".join(each.path for each in agent.memory_maps())
        assert "pydantic_core" in mapped
        assert not [name for name in ("numpy", "scipy", "numba") if name in mapped]


def test_crashes_and_loss_leave_a_lock_step_trace_unchanged_bit_for_bit(tmp_path):
    scenario = read_scenario(ROOT / "topologies/scenarios/crashes.toml").as_table()
    scenario["event"].append(event(55, "pause", "5", for_s=0.2))
    faulty = carry_out(tmp_path / "faulty", "grid:3x3", scenario, engine="mqtt", rounds=70)
    assert trace_values(faulty) == trace_values(
        carry_out(tmp_path / "clean", "grid:3x3", rounds=70)
    )
    assert verdicts(faulty.folder) == ALL_VALID
    # The wake-up that ends round 14 can bring all that round 15 needs.
    [resumed] = events_of(faulty, "resumed")
    assert (resumed.link, resumed.round) in [("3", 15), ("3", 16)]
    assert len(events_of(faulty, "healed")) == 4
    assert not events_of(faulty, "salvaged")


def test_agents_finish_alike_with_the_coordinator_dead_from_round_1(tmp_path):
    dead = {"event": [event(1, "kill-coordinator")]}
    alone = carry_out(tmp_path / "alone", "grid:3x3", dead, engine="mqtt", rounds=70)
    assert trace_values(alone) == trace_values(carry_out(tmp_path / "clean", "grid:3x3", rounds=70))
    assert events_of(alone, "salvaged")[0].detail >= 9 * 69
    assert verdicts(alone.folder) == ALL_VALID


def test_changes_give_the_same_trace_on_both_engines_and_in_shared_processes(tmp_path):
    churn = read_scenario(ROOT / "topologies/scenarios/churn.toml").as_table()
    options = {"algorithm": "bum-clique", "rounds": 200}
    simulated = carry_out(tmp_path / "sim", "random:9:0.5", churn, **options)
    churn["event"].append(event(70, "kill", "6", for_s=0.1))
    hosted = carry_out(
        tmp_path / "mqtt", "random:9:0.5", churn, engine="mqtt", links_per_process=4, **options
    )
    assert trace_values(hosted) == trace_values(simulated)
    assert len({link.pid for link in hosted.links}) == 3


@pytest.mark.slow
def test_async_agents_drop_a_killed_link_and_converge_without_it(tmp_path):
    kill = {"network": {"loss": 0.2}, "event": [event(10, "kill", "2")]}
    options = {"algorithm": "bum-newton", "rounds": 250}
    result = carry_out(
        tmp_path / "a",
        "line:3",
        kill,
        engine="mqtt",
        mode="async",
        period=0.01,
        timeout=1,
        **options,
    )
    rest = carry_out(tmp_path / "b", "line:2", **options)
    assert result.utility == pytest.approx(rest.utility, abs=1e-3)
    assert result.links[2].y is None
    assert "invalid" not in verdicts(result.folder)


def test_odd_ids_and_isolated_links_survive_topics_and_files(tmp_path):
    ids = ["a/b", "#", "+", "x.y z", "01", "1", "=1+1", "节点", 'q",%41', "$SYS", "*", ">"]
    graph = nx.path_graph(ids)
    graph.add_node("alone")
    topology = bethemesh.load_topology(graph)
    result = carry_out(tmp_path, topology, engine="mqtt", algorithm="bas", rate=0.3)
    assert [link.id for link in result.links] == [*ids, "alone"]
    assert result.worst_error < 1e-12
    assert verdicts(tmp_path) == ALL_VALID


@pytest.mark.slow
def test_two_runs_share_a_broker(tmp_path, mosquitto):
    def run(beta, **where):
        return carry_out(
            tmp_path / f"{beta}-{len(where)}", "ring:4", rounds=300, beta=beta, **where
        )

    with ThreadPoolExecutor() as pool:
        both = [pool.submit(run, beta, engine="mqtt", broker=mosquitto.address) for beta in (1, 2)]
    assert [values(each.result()) for each in both] == [values(run(1)), values(run(2))]


def test_the_api_works_inside_a_running_event_loop(tmp_path):
    async def notebook():
        blocking = bethemesh.run("star:3", algorithm="bas", rate=0.2, out=tmp_path / "a")
        awaited = await bethemesh.run_async("star:3", algorithm="bas", rate=0.2, out=tmp_path / "b")
        return blocking, awaited

    blocking, awaited = asyncio.run(notebook())
    assert values(blocking) == values(awaited)
    assert bethemesh.read_result(tmp_path / "a") == blocking


@pytest.mark.slow
def test_cancelling_run_async_keeps_the_trace_so_far(tmp_path):
    async def impatient():
        task = asyncio.create_task(bethemesh.run_async("line:2", period=0.05, out=tmp_path))
        trace = Path(tmp_path, "trace.csv")
        await asyncio.to_thread(
            wait_until, lambda: trace.exists() and trace.read_text().count("\n") > 9, "rows come"
        )
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task

    asyncio.run(impatient())
    result = RunFolder(tmp_path).result()
    assert result.status == "incomplete"
    assert result.rounds > 1
