"""Seeded random scenarios must end, stay finite and pass the audit."""

from math import isfinite
from random import Random

import pytest

from bethemesh import load_topology
from bethemesh.checker.audit import audit
from bethemesh.protocol.settings import CHANGES
from bethemesh.runfolder.folder import RunFolder
from runs import carry_out, event, trace_values

GRAPHS = ["star:4", "complete:4", "ring:5", "line:3", "grid:2x3", "random:7:0.4", "line:1"]
ALGORITHMS = ["bum", "bum", "bum-newton", "bum-clique", "bas", "bas-clique", "bas-neighborhood"]
ROUNDS = 30


def airtimes(result):
    return {(link, row.round): row.airtime for link, row in RunFolder(result.folder).rows()}


def random_network(random):
    least = random.choice([0, 0, 5])
    faults = {
        "loss": random.choice([0.1, 0.3, 0.5, 0.5, 0.9, 1.0]),
        "burst": {"start": random.random() / 4, "end": random.random()},
        "delay_ms": [least, least + random.choice([0, 10, 200])],
        "reorder": random.random() / 2,
        "duplicate": random.random(),
        "corrupt": random.random() / 3,
    }
    return {key: value for key, value in faults.items() if random.random() < 0.35}


def random_event(random, ids, has_targets):
    at_round, link = random.randrange(ROUNDS + 1), random.choice(ids)
    span = {"for_s": random.choice([0.01, 0.3, 5])} if random.random() < 0.8 else {}
    return random.choice(
        [
            event(at_round, "kill", link, **span),
            event(at_round, "pause", link, **span),
            event(at_round, "partition", link, one_way=random.random() < 0.5, **span),
            event(at_round, "kill-broker", **span),
            event(at_round, "kill-coordinator", **span),
            event(at_round, "leave", link, **random.choice([span, {}])),
            event(at_round, "join", link),
            event(at_round, "set-rate", link, rate=random.uniform(0.01, 0.12))
            if has_targets
            else event(at_round, "set-weight", link, weight=random.uniform(0.1, 5)),
        ]
    )


def random_air_events(random, ids):
    events = [event(random.randrange(ROUNDS), "idle", random.choice(ids), for_rounds=5)]
    if len(ids) > 1:
        one, other = random.sample(ids, 2)
        events.append(event(random.randrange(ROUNDS), "conflict", one, others=other))
    return events


def check_random_scenario(seed, folder, on_air=False):
    random = Random(seed)
    topology = load_topology(random.choice(GRAPHS), seed=seed)
    algorithm = random.choice(ALGORITHMS)
    has_targets = algorithm.startswith("bas")
    events = [random_event(random, topology.ids, has_targets) for _ in range(random.randrange(5))]
    events += random_air_events(random, topology.ids) if on_air else []
    scenario = {
        "network": random_network(random),
        "pair": [{"from": random.choice(topology.ids), **random_network(random)}],
        "clock": [{"link": random.choice(topology.ids), "speed": random.choice([0.2, 1, 1, 3])}],
        "event": events,
    }
    options = {
        "algorithm": algorithm,
        "rounds": ROUNDS,
        "rate": 0.1 if has_targets else None,
        "alpha": random.choice([0, 0.5, 1, 1, 4]),
        "beta": random.choice([0.2, 1, 1, 10]),
        "mode": random.choice(["sync", "async"]),
        "timeout": random.choice([None, 0.5, 2]),
        "on_silence": random.choice([None, "fail", "drop"]),
        "seed": seed,
    }
    if on_air:
        options |= {"air": "ideal", "feedback": algorithm not in ("bum", "bum-newton")}
    result = carry_out(folder / f"{seed}", topology, scenario, **options)

    trace = trace_values(result)
    assert all(y is None or (0 < y < 1 and isfinite(r)) for _, _, y, r in trace), seed
    checks = audit(RunFolder(result.folder))
    assert not [check for check in checks if check.verdict == "invalid"], seed

    # Lock step that drops no one may only be slowed by faults.
    waits = options["mode"] == "sync" and options["on_silence"] != "drop"
    is_timed = any(each["action"] == "leave" and "for_s" in each for each in events)
    if waits and not is_timed and result.problem is None:
        changes = [each for each in events if each["action"] in (*CHANGES, "idle", "conflict")]
        idle = [event(each["at_round"], "kill-coordinator") for each in events]
        clean = carry_out(folder / f"{seed}-clean", topology, {"event": changes + idle}, **options)
        assert trace == trace_values(clean), seed
        assert airtimes(result) == airtimes(clean), seed
    return result.problem is None


def test_a_quick_sample_of_random_scenarios_is_survived(tmp_path):
    finished = [check_random_scenario(seed, tmp_path) for seed in range(30)]
    assert 15 < sum(finished) < 30


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize("first", [0, 500])
def test_a_thousand_random_scenarios_are_survived(tmp_path, first):
    finished = [check_random_scenario(seed, tmp_path) for seed in range(first, first + 500)]
    assert sum(finished) > 250


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_random_scenarios_are_survived_on_an_emulated_air(tmp_path):
    finished = [check_random_scenario(seed, tmp_path, on_air=True) for seed in range(80)]
    assert sum(finished) > 40
