"""Folders that earlier releases wrote. Never regenerate one: add another beside it."""

import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest

import bethemesh
from bethemesh.faults.scenario import read_scenario
from bethemesh.runfolder.folder import RunFolder
from runs import carry_out, trace_values, verdicts
from served import Service
from support import ROOT, command, first_release

STORED = sorted(Path(__file__).parent.glob("format-*"))


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_a_stored_folder_opens_whole_and_replays(tmp_path, stored):
    folder = shutil.copytree(stored, tmp_path / "copy")
    result = bethemesh.read_result(folder)
    assert [link.id for link in result.links] == ["a/1", "01", "=c"]
    assert set(verdicts(folder)) == {"valid"}
    assert command("report", folder).returncode == 0

    topology = bethemesh.load_topology(folder / "topology.toml")
    scenario = read_scenario(folder / "scenario.toml").as_table()
    again = carry_out(tmp_path / "again", topology, scenario, rounds=result.rounds)
    then = sorted((link, row.round, row.y, row.r) for link, row in RunFolder(folder).rows())
    for old, new in zip(then, trace_values(again), strict=True):
        assert new == pytest.approx(old, abs=1e-9)


@pytest.mark.parametrize(
    "stored", sorted(Path(__file__).parent.glob("served-*")), ids=lambda path: path.name
)
def test_a_stored_served_folder_opens_and_resumes_from_its_journals(tmp_path, stored):
    folder = shutil.copytree(stored, tmp_path / "copy")
    assert len(bethemesh.read_result(folder).recoveries) == 3
    with Service(folder, "line:3", "-a", "bas", "--rate", 0.2) as service:
        links = service.at_rest()
        service.stop()
    assert [(k["round"], k["y"]) for k in links.values()] == [(22, None), (43, 0.2)]
    assert verdicts(folder) == ["valid", "valid", "valid", "unknown", "valid"]


REPLAY = """
import sys
from bethemesh import run
for number, (algorithm, mode, faults) in enumerate(%r):
    options = {"algorithm": algorithm, "mode": mode, "faults": faults, "max_intensity": 2}
    run("random:9:0.5", engine="sim", rounds=70, out=f"{sys.argv[1]}/{number}", **options)
"""


@pytest.mark.slow
def test_the_simulator_writes_the_first_releases_traces_byte_for_byte(tmp_path):
    scenarios = [None, str(ROOT / "topologies/scenarios/crashes.toml")]
    cases = list(product(["bum", "bum-clique"], ["sync", "async"], scenarios))
    for name, environment in {"old": first_release(tmp_path), "new": None}.items():
        program = sys.executable, "-c", REPLAY % cases, tmp_path / name
        subprocess.run(program, env=environment, check=True)
    for number, name in product(range(len(cases)), ["trace.csv", "events.jsonl"]):
        old, new = (tmp_path / side / str(number) / name for side in ("old", "new"))
        assert old.read_bytes() == new.read_bytes(), cases[number]
