import json
import re

import pytest

from bethemesh.experiments.reproduce import bethe_errors, utility_runs
from bethemesh.topology.load import load_topology
from support import ROOT, command, reference


def test_bethe_errors_match_an_independent_implementation():
    ours = {(row["topology"], row["load"]): row["error"] for row in bethe_errors()}
    for name, expected in reference()["bas_max_relative_error"].items():
        for load, error in expected["by_load"].items():
            assert ours[name, float(load)] == pytest.approx(error, abs=1e-8)


def test_only_bum_settles_on_the_star_within_the_papers_10000_rounds():
    rows = {row["method"]: row for row, _ in utility_runs(load_topology("star:5"), [0])}
    assert {name: row["settled_round"] for name, row in rows.items() if row["settled_round"]} == {
        "bum": pytest.approx(1010, abs=5)
    }
    assert rows["bum"]["utility"] == pytest.approx(rows["regularised optimum"]["utility"], abs=1e-5)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_reproduce_writes_every_figure_and_the_numbers_in_the_docs(tmp_path):
    finished = command("reproduce", "--seeds", 2, "--out", tmp_path, "--json")
    assert finished.returncode == 0, finished.stderr
    for figure in ("topologies", "bethe_error", "intensities", "warm_start"):
        assert (tmp_path / f"{figure}.png").stat().st_size > 10_000
        assert (tmp_path / f"{figure}.pdf").exists()
    page = (ROOT / "docs" / "paper.md").read_text().replace("−", "-")
    for row in json.loads(finished.stdout)["utilities"]:
        if row["least"] == row["most"]:  # Sampled rows may differ between versions of numpy.
            assert re.search(rf"\| {row['utility']:.3f} ", page), row
