from itertools import groupby

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bethemesh import InputError, load_topology
from bethemesh.faults.fate import Fates, LinkFaults
from bethemesh.faults.scenario import Scenario, read_scenario
from bethemesh.planning.plan import make_plan
from bethemesh.protocol.settings import LinkConfig
from runs import event
from support import ROOT

EXAMPLES = sorted((ROOT / "topologies" / "scenarios").glob("*.toml"))


def fates(table, seed=0, receiver="b"):
    link = LinkConfig(id=receiver, neighbors=tuple(sorted({"a", "b", "c"} - {receiver})))
    return Fates(receiver, LinkFaults.of(link, Scenario.checked(table), seed) or LinkFaults())


def arrivals(table, count=20_000):
    each = fates(table)
    return [each.copies("a", round, 0, 0.0) for round in range(count)]


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_each_example_fits_the_small_grid_and_survives_saving(path):
    scenario = make_plan(load_topology("grid:3x3"), path).scenario
    assert scenario != Scenario()
    assert Scenario.checked(scenario.as_table()) == scenario


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "windows.toml"
    path.write_text("# café\n" + EXAMPLES[0].read_text(), encoding=encoding, newline="\r\n")
    assert read_scenario(path) == read_scenario(EXAMPLES[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[network]\nlos = 0.3", 'network: there is no setting "los". Did you mean "loss"'),
        ("[netwrk]", 'Did you mean "network"'),
        ("[network]\nburst = {start = 0.1, ends = 0.1}", 'Did you mean "end"'),
        ("[network]\nloss = 1.5", "network, loss: should be less than or equal to 1"),
        ("[network]\nloss = nan", "network, loss"),
        ("[network]\ndelay_ms = [9, 1]", "the smaller number comes first"),
        ('[[event]]\nat_round = 1\naction = "kil"\nlink = "0"', 'Did you mean "kill"'),
        ('[[event]]\natround = 1\naction = "kill"\nlink = "0"', 'Did you mean "at_round"'),
        ('[[event]]\nat_round = 1\naction = "kill"', "event 1: kill needs link"),
        ('[[event]]\nat_round = 1\naction = "kill"\nlink = "07"', 'no link "07". Did you mean'),
        ('[[event]]\nat_round = 1\naction = "kill-broker"\nlink = 1', "takes no link"),
        ('[[event]]\nat_round = 1\naction = "set-rate"\nlink = 1\nrate = 0.1', "Use set-weight"),
        ('[[pair]]\nto = "x"\nloss = 1', 'pair 1, to: there is no link "x"'),
        ('[[event]]\nat_round = 1\naction = "KILL"\nlink = "0"', 'Did you mean "kill"'),
        ("", "is empty"),
        ("format = 2", "newer bethemesh"),
        ("[network\n", "not valid TOML"),
        pytest.param("a = " + "[" * 9999, "not valid TOML", id="deep"),
        pytest.param("#" * (2 << 20), "at most 1 MiB", id="huge"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_place_and_a_way_out(tmp_path, text, message):
    path = tmp_path / "bad.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        make_plan(load_topology("grid:3x3"), path)


@given(st.permutations([(round, attempt) for round in range(6) for attempt in range(4)]))
def test_a_fate_does_not_depend_on_what_arrived_before(identities):
    table = {"network": {"loss": 0.2, "delay_ms": [0, 9], "burst": {"start": 0.3, "end": 0.3}}}
    shared = fates(table)
    for round, attempt in identities:
        alone = fates(table).copies("a", round, attempt, 0.0)
        assert shared.copies("a", round, attempt, 5.0) == alone


def test_another_seed_gives_other_fates():
    table = {"network": {"delay_ms": [0, 9]}}
    assert fates(table, 1).copies("a", 0, 0, 0.0) != fates(table, 2).copies("a", 0, 0, 0.0)


def test_faults_come_as_often_as_asked():
    asked = {"loss": 0.3, "duplicate": 0.1, "corrupt": 0.05, "reorder": 0.2, "delay_ms": [2, 4]}
    every = arrivals({"network": asked})
    kept = [copies for copies in every if copies]
    measured = [
        1 - len(kept) / len(every),
        sum(len(copies) == 2 for copies in kept) / len(kept),
        sum(copies[0].damage is not None for copies in kept) / len(kept),
        sum(copies[0].delay_s > 0.05 for copies in kept) / len(kept),
    ]
    assert measured == pytest.approx([0.3, 0.1, 0.05, 0.2], abs=0.01)
    assert all(0.002 <= copies[0].delay_s % 0.05 <= 0.004 for copies in kept)


def test_bursts_have_the_length_and_share_of_their_chain():
    lost = [not copies for copies in arrivals({"network": {"burst": {"start": 0.05, "end": 0.2}}})]
    bursts = [len(list(group)) for is_lost, group in groupby(lost) if is_lost]
    assert sum(bursts) / len(lost) == pytest.approx(0.05 / 0.25, abs=0.02)
    assert sum(bursts) / len(bursts) == pytest.approx(1 / 0.2, rel=0.1)


def test_a_pair_overrides_only_its_own_keys_and_direction():
    table = {"network": {"delay_ms": 7}, "pair": [{"from": "a", "to": "b", "loss": 1}]}
    assert fates(table).copies("a", 0, 0, 0.0) == []
    assert fates(table).copies("c", 0, 0, 0.0) == [(0.007, None)]
    assert fates(table, receiver="a").copies("b", 0, 0, 0.0) == [(0.007, None)]


def test_a_one_way_partition_cuts_one_direction_for_its_time():
    table = {"event": [event(5, "partition", "a", one_way=True, for_s=2)]}
    at_b = fates(table)
    heard = [
        bool(at_b.copies("a", round, 0, now)) for round, now in [(4, 0), (5, 1), (6, 2), (7, 3)]
    ]
    assert heard == [True, False, False, True]
    assert fates(table, receiver="a").copies("b", 5, 0, 1.0)
