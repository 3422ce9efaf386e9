import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import stats

import bethemesh
from bethemesh import InputError, load_topology
from bethemesh.experiments.sweep_axes import label_axes, parse_axes, varied
from bethemesh.faults.scenario import Scenario
from bethemesh.runfolder.folder import RunFolder
from support import command

OUTAGE = {"event": [{"at_round": 20, "action": "kill", "link": "1", "for_s": 1}]}
SWEEP = "sweep", "ring:4", "-a", "bum-newton", "--rounds", 60, "--vary", "loss=0,0.4"


@pytest.mark.slow
def test_a_sweep_tabulates_its_runs_and_resumes_without_repeating_them(tmp_path):
    assert command(*SWEEP, "--seeds", 2, "--out", tmp_path).returncode == 0
    kept, *others = sorted(tmp_path.glob("runs/*/result.json"))
    written_at = kept.stat().st_mtime_ns
    others[0].unlink()

    done = command(*SWEEP, "--seeds", 3, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert kept.stat().st_mtime_ns == written_at
    assert len(list(tmp_path.glob("runs/*/result.json"))) == 6
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")

    seconds = pd.read_csv(tmp_path / "runs.csv").query("loss == 0.4")["rounds_s"]
    table = pd.read_csv(tmp_path / "table.csv").set_index(["loss", "measure"])
    interval = stats.t.interval(0.95, 2, seconds.mean(), stats.sem(seconds))
    assert tuple(table.loc[(0.4, "rounds_s"), ["ci_low", "ci_high"]]) == pytest.approx(interval)
    assert table.loc[(0.4, "rounds_s"), "mean"] > table.loc[(0, "rounds_s"), "mean"]


@pytest.mark.slow
def test_topologies_and_the_length_of_an_outage_vary_and_recovery_follows_it(tmp_path):
    (tmp_path / "outage.toml").write_text(tomli_w.dumps(OUTAGE))
    axes = "topology=line:3,star:4", "faults=none,outage.toml", "event.for_s=1,5"
    options = "-a", "bum-newton", "--rounds", 60, "--seeds", 1, "--out", "out"
    done = command("sweep", *(f"--vary={axis}" for axis in axes), *options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    runs = pd.read_csv(tmp_path / "out/runs.csv")
    calm, struck = (runs[runs["faults"] == name] for name in ("none", "outage.toml"))
    assert calm["recovery_s"].isna().all()
    assert list(struck["recovery_s"]) == pytest.approx(list(struck["event.for_s"]), abs=0.5)
    for _, row in runs.iterrows():
        links = bethemesh.read_result(tmp_path / "out" / row["folder"]).links
        assert len(links) == int(row["topology"][-1])
        assert row["delivered_min"] == pytest.approx(min(link.delivered for link in links))


@pytest.mark.slow
def test_a_sweep_runs_on_the_broker_that_it_is_given(tmp_path, mosquitto):
    swept = bethemesh.sweep(
        "line:2", {"beta": [1, 2]}, seeds=1, rounds=20, broker=mosquitto.url, out=tmp_path / "s"
    )
    folders = [RunFolder(swept.folder / row["folder"]) for row in swept.runs]
    assert [(f.manifest.broker, f.result().problem) for f in folders] == 2 * [(mosquitto.url, None)]


def test_an_axis_changes_the_events_that_state_its_field_or_the_one_that_it_numbers():
    events = [*OUTAGE["event"], {"at_round": 30, "action": "leave", "link": "2"}]
    scenario = Scenario.checked({"event": events})
    assert [e.for_s for e in varied(scenario, {"event.for_s": 7}).events] == [7, None]
    assert [e.for_s for e in varied(scenario, {"event.2.for_s": 7}).events] == [1, 7]


def test_values_that_look_alike_get_labels_of_their_own():
    first, second = (load_topology("random:6:0.5", seed=seed) for seed in (1, 2))
    axes = label_axes({"topology": [first, second, first], "beta": np.arange(1, 3)})
    assert list(axes["topology"].values()) == [first, second]
    assert [type(label) for label in axes["beta"]] == [int, int]


@pytest.mark.parametrize(
    ("axis", "options", "message"),
    [
        ("los=0.1", {}, 'Did you mean "loss"'),
        ("loss", {}, "loss=A,B,C"),
        ("loss=0,2", {}, "less than or equal to 1"),
        ("algorithm=bum,bun", {}, 'no algorithm "bun"'),
        ("beta=1,2", {"seeds": 10**6}, "the limit is 10,000"),
        ("beta=1", {"seed": "x"}, "--seed: should be a valid integer"),
        ("beta=1", {"jobs": "2"}, "--jobs is how many"),
        ("history=1,2", {}, 'no setting "history"'),
        ("event.for_s=1", {}, "a scenario with one"),
        ("event.fors=1", {"faults": OUTAGE}, 'Did you mean "for_s"'),
        ("event.2.for_s=1", {"faults": OUTAGE}, "the scenario has 1 event"),
        ("topology=ring:4,line:1", {"faults": OUTAGE}, 'topology = line:1: .* no link "1"'),
        ("faults=absent.toml", {}, "absent.toml: No such file"),
        ("beta=1", {"broker": "mqtt://127.0.0.1:1", "engine": "sim"}, "is for --engine mqtt"),
        ("beta=1", {"jobs": 2, "scheduler": "127.0.0.1:1"}, "Give only one"),
    ],
)
def test_a_bad_grid_is_refused_whole(tmp_path, axis, options, message):
    with pytest.raises(InputError, match=message):
        bethemesh.sweep("ring:4", parse_axes([axis]), out=tmp_path, **options)
    assert not any(tmp_path.iterdir())
