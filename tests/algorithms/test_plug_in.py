"""Runs the example in docs/custom-algorithms.md as a reader would."""

import json
import os
import re
import tomllib

import pytest

from support import ROOT, command

PAGE = (ROOT / "docs" / "custom-algorithms.md").read_text(encoding="utf-8")


def block(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def assert_shares_fairly(*arguments, **options):
    done = command(*arguments, "--links-per-process", 5, "--json", **options)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["status"] == "converged"
    assert [link["service_rate"] for link in result["links"]] == pytest.approx([0.9 / 5] * 5)


@pytest.mark.parametrize("line", block("sh").splitlines())
@pytest.mark.slow
def test_the_example_runs_by_module_and_class(tmp_path, line):
    (tmp_path / "fair_share.py").write_text(block("python"))
    assert_shares_fairly(*line.split()[1:], cwd=tmp_path)


@pytest.mark.parametrize("engine", ["sim", "mqtt"])
def test_the_example_runs_by_its_entry_point(tmp_path, engine):
    ((group, entries),) = tomllib.loads(block("toml"))["project"]["entry-points"].items()
    ((name, target),) = entries.items()
    site = tmp_path / "site"
    installed = site / "fair_share-1.0.dist-info"
    installed.mkdir(parents=True)
    (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: fair-share\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text(f"[{group}]\n{name} = {target}\n")
    (site / "fair_share.py").write_text(block("python"))
    environment = {**os.environ, "PYTHONPATH": str(site)}
    assert_shares_fairly(
        "run", "star:5", "-a", name, "--engine", engine, cwd=tmp_path, env=environment
    )
