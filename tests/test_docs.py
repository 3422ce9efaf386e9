"""The manual's examples must work, and its links must lead somewhere."""

import re
import tomllib

import pytest

from bethemesh import load_topology
from bethemesh.faults.scenario import Scenario
from bethemesh.planning.plan import make_plan
from bethemesh.protocol.messages import State, decode
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def example(page, language):
    return re.search(rf"```{language}\n(.*?)\n```", (ROOT / "docs" / page).read_text(), re.S)[1]


def test_the_python_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(example("python.md", "python"), {})
    assert capsys.readouterr().out.startswith("converged ")


def test_the_example_scenario_is_valid():
    scenario = Scenario.checked(tomllib.loads(example("faults.md", "toml")))
    assert make_plan(load_topology("grid:3x3"), scenario).faults["1"].channels["4"].burst


def test_the_example_message_is_valid():
    assert decode(State, example("protocol.md", "json").encode(), "default", "7").y == 0.4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
