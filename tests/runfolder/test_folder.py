import json
from urllib.parse import unquote

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bethemesh import InputError, load_topology, read_result
from bethemesh.engines.sim import run_sim
from bethemesh.engines.watcher import Watcher
from bethemesh.faults.scenario import Scenario
from bethemesh.planning.plan import make_plan
from bethemesh.protocol.messages import Row
from bethemesh.runfolder.chunk import Chunk
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.rows import format_rows, parse_row
from bethemesh.runfolder.store import TraceStore
from bethemesh.runfolder.trace import row_chunks
from runs import carry_out


def rows(*rounds):
    return [Row(round, 0.0, 0.25, -1.0, "", False) for round in rounds]


@given(st.text(min_size=1), st.floats(1e-300, 0.999), st.floats(-1e300, 1e300))
def test_a_row_survives_the_file_bit_for_bit_and_is_never_a_formula(link, y, r):
    row = Row(3, 0.5, y, r, "0 -1", True)
    line = format_rows([(link, row)])
    assert parse_row(line) == (link, row)
    assert line.count("\n") == 1
    assert line.split(",")[1][0] not in "=+-@\t\r"


def test_pandas_reads_the_trace_in_one_call(tmp_path):
    ids = ["10.0.0.1", "=1+1", "a,b", "节点"]
    result = carry_out(tmp_path, load_topology(nx.path_graph(ids)), rounds=7)
    trace = pd.read_csv(tmp_path / "trace.csv")
    last = trace[trace["round"] == 7]
    assert len(trace) == 4 * 8
    found = dict(zip(last["link"].map(unquote), last["y"], strict=True))
    assert found == pytest.approx({link.id: link.y for link in result.links}, rel=1e-12)


def test_every_file_carries_its_format(tmp_path):
    kill = {"event": [{"at_round": 1, "action": "kill", "link": "0", "for_s": 1}]}
    carry_out(tmp_path, "line:2", kill, rounds=3)
    for path in tmp_path.iterdir():
        text = path.read_text()
        if path.suffix == ".csv":
            assert set(pd.read_csv(path)["format"]) == {1}
        elif path.suffix == ".toml":
            assert "format = 1\n" in text
        else:
            records = text.splitlines() if path.suffix == ".jsonl" else [text]
            assert {json.loads(record)["format"] for record in records} == {1}


def test_a_store_that_reopens_after_a_kill_keeps_each_row_once(tmp_path):
    folder = make_plan(load_topology("line:2")).new_folder(tmp_path)
    with TraceStore(folder) as store:
        assert store.add("0", rows(0, 1, 2)) == 3
    folder.trace_path.write_bytes(folder.trace_path.read_bytes()[:-5])
    assert len(list(folder.rows())) == 2
    with TraceStore(folder) as store:
        assert store.add("0", rows(0, 1, 2, 3)) == 2
    assert [row for _, row in folder.rows()] == rows(0, 1, 2, 3)


def test_two_coordinators_cannot_share_a_folder(tmp_path):
    folder = make_plan(load_topology("line:2")).new_folder(tmp_path)
    with TraceStore(folder), pytest.raises(InputError, match="Another coordinator"):
        TraceStore(folder)


def test_a_run_never_overwrites_a_folder(tmp_path):
    first = carry_out(tmp_path, "line:2", rounds=3)
    with pytest.raises(InputError, match="never overwritten"):
        carry_out(tmp_path, "line:3", rounds=3)
    assert read_result(tmp_path) == first


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("settings.json", '"format": 1', '"format": 2', "newer bethemesh"),
        ("settings.json", "{", "", "settings.json is damaged"),
        ("trace.csv", "0.25", "a quarter", "trace.csv, line 2 is damaged"),
        ("trace.csv", "1,0,1,", "1,9,1,", 'no link "9"'),
        ("events.jsonl", '"kind"', '"sort"', "events.jsonl, line 1 is damaged"),
    ],
)
def test_damage_is_reported_with_its_place(tmp_path, name, old, new, message):
    carry_out(tmp_path, "line:2", rounds=3)
    (tmp_path / "result.json").unlink()
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        read_result(tmp_path)


def test_a_folder_that_holds_no_run_is_told_so(tmp_path):
    with pytest.raises(InputError, match="not a run folder"):
        RunFolder(tmp_path)


@pytest.mark.parametrize(
    "options", [{"mode": "async"}, {"algorithm": "bum-clique", "air": "ideal"}]
)
def test_the_trace_that_the_simulator_keeps_is_the_one_in_the_file(tmp_path, options):
    leave = {"at_round": 4, "action": "leave", "link": "1", "for_s": 0.002}
    scenario = Scenario.checked({"network": {"loss": 0.3}, "event": [leave]})
    plan = make_plan(load_topology("star:4"), scenario, rounds=300, engine="sim", **options)
    run_sim(plan, folder := plan.new_folder(tmp_path), Watcher())
    stored = Chunk.joined(list(row_chunks(RunFolder(tmp_path))))
    assert np.isnan(stored.y).any()
    np.testing.assert_equal(folder.kept_rows, stored)


def test_a_fault_is_logged_whole_after_a_power_cut_tore_the_last(tmp_path):
    folder = make_plan(load_topology("line:2")).new_folder(tmp_path)
    folder.log_fault("died", "0", 1, 0.5)
    folder.faults_path.write_bytes((2 * folder.faults_path.read_bytes())[:-9])
    folder.log_fault("died", "1", 2, 0.7)
    assert [(event.link, event.round) for event in folder.events()] == [("0", 1), ("1", 2)]
