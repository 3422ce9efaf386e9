"""Whole runs on an emulated air, judged by the airtime in their traces."""

import re

import numpy as np
import psutil
import pytest

from bethemesh import Algorithm, InputError, Start, Update, load_topology, service_rates
from bethemesh.analysis.optimum import link_weights, mean_rate_ratio, true_optimum
from bethemesh.faults.hidden import true_topology
from bethemesh.faults.scenario import Scenario, read_scenario
from bethemesh.planning.plan import make_plan, plan_on_radios
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.trace import load_trace
from runs import carry_out, event, events_of, verdicts
from simulators import require_ns3
from support import ROOT, wait_until

TARGETS = {"algorithm": "bas-clique", "load": 0.7}
UNKNOWN = read_scenario(ROOT / "topologies/scenarios/unknown-conflict.toml").as_table()


def trace_of(result):
    assert result.problem is None
    return load_trace(RunFolder(result.folder))


def second_half(values):
    return np.nanmean(values[len(values) // 2 :], axis=0)


def worst_error(result):
    trace = trace_of(result)
    return np.abs(second_half(trace.airtime) / second_half(trace.y) - 1).max()


def same_values(one, other):
    a, b = trace_of(one), trace_of(other)
    columns = ("y", "r", "airtime")
    return all(np.array_equal(getattr(a, k), getattr(b, k), equal_nan=True) for k in columns)


def test_an_unknown_conflict_is_missed_without_feedback_and_met_with_it(tmp_path):
    blind = carry_out(tmp_path / "blind", "line:5", UNKNOWN, air="ideal", **TARGETS)
    corrected = carry_out(tmp_path / "corrected", "line:5", UNKNOWN, feedback=True, **TARGETS)
    assert worst_error(blind) > 0.15
    assert worst_error(corrected) < 0.05
    assert (corrected.rounds, RunFolder(corrected.folder).settings.max_intensity) == (400, 4)
    assert set(verdicts(corrected.folder)) == {"valid"}

    # Without feedback, the air gives what the exact model says of the true graph.
    trace, graph = trace_of(blind), true_topology(load_topology("line:5"), Scenario(**UNKNOWN), 0)
    assert second_half(trace.airtime) == pytest.approx(service_rates(graph, trace.r[-1]), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mode"), [("grid:5x5", "sync"), ("random:20:0.4", "sync"), ("grid:3x3", "async")]
)
def test_targets_are_met_within_three_percent_on_graphs_with_cycles(tmp_path, name, mode):
    graph, options = load_topology(name, seed=7), {"feedback": True, "mode": mode, **TARGETS}
    assert worst_error(carry_out(tmp_path, graph, **options)) < 0.03


@pytest.mark.slow
def test_a_weight_on_a_grid_raises_its_links_rate_and_the_optimum_is_near(tmp_path):
    weight = {"event": [event(0, "set-weight", "6", weight=3.0)]}
    result = carry_out(tmp_path, "grid:4x4", weight, algorithm="bum-clique", feedback=True)
    delivered = second_half(trace_of(result).airtime)
    assert delivered[6] >= 0.45
    # Each colour of the grid gets the time in proportion to its weight.
    even = np.array([(k // 4 + k % 4) % 2 == 0 for k in range(16)])
    weights = np.where(np.arange(16) == 6, 3.0, 1.0)
    assert mean_rate_ratio(delivered, np.where(even, 8 / 18, 10 / 18), weights, 1.0) >= 0.95


@pytest.mark.slow
def test_a_plan_that_a_random_graph_cannot_carry_shrinks_until_it_can(tmp_path):
    graph = load_topology("random:20:0.4", seed=7)
    result = carry_out(tmp_path, graph, algorithm="bum-clique", feedback=True)
    delivered, best = second_half(trace_of(result).airtime), true_optimum(graph).rates
    assert mean_rate_ratio(delivered, best, link_weights(graph), 1.0) >= 0.90


def test_a_link_with_nothing_to_send_keeps_its_intensity(tmp_path):
    idle = {"event": [event(10, "idle", "1", for_rounds=30)]}
    result = carry_out(tmp_path, "line:3", idle, feedback=True, rounds=50, **TARGETS)
    trace = trace_of(result)
    assert set(trace.r[9:40, 1]) == {trace.r[9, 1]} != {trace.r[40, 1]}
    assert not trace.airtime[11:40, 1].any()
    assert [(e.round, e.detail) for e in events_of(result, "backlog")] == [(10, False), (40, True)]
    assert set(verdicts(result.folder)) == {"valid"}


def test_an_unknown_conflict_holds_only_for_its_rounds(tmp_path):
    scenario = {"event": [event(10, "conflict", "0", others="2", for_rounds=10)]}
    result = carry_out(
        tmp_path, "random:3:0", scenario, algorithm="bas", rate=0.9, air="ideal", rounds=30
    )
    together = trace_of(result).airtime[:, [0, 2]].sum(axis=1)
    assert [k for k in range(1, 30) if together[k] <= 1] == list(range(10, 20))


def test_the_audit_finds_a_measurement_that_was_changed(tmp_path):
    result = carry_out(tmp_path, "line:3", feedback=True, rounds=10, **TARGETS)
    path = RunFolder(result.folder).trace_path
    path.write_text(re.sub(r"(?m)^(1,1,5,.*,)[^,]*$", r"\g<1>0.9", path.read_text()))
    assert verdicts(result.folder).count("invalid") == 2


def test_a_link_that_is_dropped_for_good_leaves_the_air_and_the_rest_go_on(tmp_path):
    gone = {"event": [event(5, "kill", "1")]}
    options = {"algorithm": "bas", "rate": 0.45, "air": "ideal", "on_silence": "drop"}
    trace = trace_of(carry_out(tmp_path, "line:3", gone, rounds=60, **options))
    assert second_half(trace.airtime[:, [0, 2]]) == pytest.approx([0.45, 0.45], abs=0.04)


class Echo(Algorithm):
    def start(self, neighbors):
        return Start(0.1)

    def update(self, view):
        return Update(-1.0 if view.airtime is None else view.airtime, 0.1)


def test_a_custom_algorithm_sees_its_airtime_and_is_not_corrected(tmp_path):
    result = carry_out(tmp_path, "line:2", algorithm=f"{__name__}:Echo", feedback=True, rounds=5)
    trace = trace_of(result)
    assert (trace.r[0] == -1).all()
    assert (trace.r[1:] == trace.airtime[1:]).all()
    assert "does not set `corrected`" in result.warnings[0]


@pytest.mark.parametrize(
    ("plan", "events", "options", "message"),
    [
        (make_plan, [], {"algorithm": "bum", "feedback": True}, "no rate that a link could reach"),
        (make_plan, [], {"algorithm": "bum-newton", "feedback": True}, "Use -a bum-clique"),
        (make_plan, [], {"algorithm": "jw", "feedback": True}, "already learns"),
        (make_plan, [], {"air": "ns-3"}, 'Did you mean "ns3"'),
        (make_plan, [event(1, "idle", "0")], {}, "Add --feedback or --air"),
        (make_plan, [event(1, "conflict", "0")], {}, "conflict needs others"),
        (make_plan, [event(1, "conflict", "0", others="0")], {}, "cannot conflict with itself"),
        (make_plan, [event(1, "conflict", "0", others="9")], {}, 'no link "9"'),
        (plan_on_radios, [], {"air": "ideal"}, "measure the real air"),
        (plan_on_radios, UNKNOWN["event"], {"feedback": True, **TARGETS}, "have real radios"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(plan, events, options, message):
    with pytest.raises(InputError, match=message):
        plan(load_topology("line:5"), Scenario.checked({"event": events}, "test"), **options)


@pytest.mark.slow
def test_lock_step_over_mqtt_equals_the_simulator_through_loss_and_crashes(tmp_path):
    changes = [event(8, "conflict", "0", others="4"), event(20, "leave", "5")]
    crashes = [event(5, "kill", "1", for_s=0.3), event(15, "kill-broker", for_s=0.3)]
    faults = {"network": {"loss": 0.1}, "event": changes + crashes}
    options = {"algorithm": "bum-clique", "feedback": True, "rounds": 30, "seed": 5}
    real = carry_out(tmp_path / "real", "grid:2x3", faults, engine="mqtt", **options)
    assert same_values(real, carry_out(tmp_path / "sim", "grid:2x3", {"event": changes}, **options))
    assert "invalid" not in verdicts(real.folder)
    options["seed"] += 1
    other = carry_out(tmp_path / "other", "grid:2x3", {"event": changes}, **options)
    assert not same_values(real, other)


@pytest.mark.slow
def test_async_agents_over_mqtt_correct_for_an_unknown_conflict(tmp_path):
    options = {"feedback": True, "mode": "async", "timeout": 30, "rounds": 200, **TARGETS}
    result = carry_out(tmp_path, "line:5", UNKNOWN, engine="mqtt", **options)
    assert worst_error(result) < 0.1
    assert "invalid" not in verdicts(result.folder)


@pytest.mark.slow
def test_the_air_is_one_process_of_its_own_and_its_death_is_named(tmp_path, start):
    options = "-a", "bum-clique", "--feedback", "--period", 0.5, "--out", tmp_path / "out"
    run = start("run", "line:2", *options)
    trace = tmp_path / "out" / "trace.csv"
    wait_until(lambda: trace.exists() and trace.read_text().count("\n") > 4, "links measure", 120)
    children = psutil.Process(run.pid).children(recursive=True)
    [air] = [k for k in children if any("llvmlite" in each.path for each in k.memory_maps())]
    air.kill()
    assert run.wait() == 3
    assert RunFolder(trace.parent).result().problem == "The emulated air was killed by signal 9."


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_ns3_gives_both_engines_one_trace_and_feedback_makes_up_for_its_overhead(tmp_path):
    require_ns3()
    options = {"algorithm": "bas", "rate": 0.2, "air": "ns3", "rounds": 50}
    real = carry_out(tmp_path / "real", "line:2", engine="mqtt", feedback=True, **options)
    assert same_values(real, carry_out(tmp_path / "sim", "line:2", feedback=True, **options))
    assert (
        worst_error(real) < 0.05 < worst_error(carry_out(tmp_path / "blind", "line:2", **options))
    )
