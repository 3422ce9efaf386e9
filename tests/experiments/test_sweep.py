import pandas as pd
import pytest
from scipy import stats

from bethemesh import InputError, load_topology
from bethemesh.experiments.sweep import parse_axes, plan_sweep
from support import command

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


@pytest.mark.parametrize(
    ("axis", "seeds", "message"),
    [
        ("los=0.1", 1, 'Did you mean "loss"'),
        ("loss", 1, "loss=A,B,C"),
        ("loss=0,2", 1, "less than or equal to 1"),
        ("algorithm=bum,bun", 1, 'no algorithm "bun"'),
        ("beta=1,2", 10**6, "the limit is 10,000"),
    ],
)
def test_a_bad_grid_is_refused_whole(axis, seeds, message):
    with pytest.raises(InputError, match=message):
        plan_sweep(lambda seed: load_topology("ring:4"), parse_axes([axis]), seeds)
