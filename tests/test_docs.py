"""The manual's examples must work, and its links must lead somewhere."""

import re
import shlex
import subprocess
import tomllib

import pytest

from bethemesh import load_topology
from bethemesh.faults.scenario import Scenario
from bethemesh.planning.plan import make_plan
from bethemesh.protocol.messages import State, decode
from simulators import require_ns3
from support import BETHEMESH, ROOT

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


@pytest.mark.slow
def test_the_tutorials_commands_print_what_it_shows(tmp_path):
    require_ns3()
    (tmp_path / "street.csv").write_text(example("tutorial.md", "csv"))
    (tmp_path / "crash.toml").write_text(example("tutorial.md", "toml"))
    page = (ROOT / "docs" / "tutorial.md").read_text()
    steps = re.findall(r"^\$ (.*)\n((?:[^$`].*\n|\n)*)", page, re.M)
    assert len(steps) == page.count("\n$ ") > 0
    for line, shown in steps:
        program, *arguments = shlex.split(line)
        start = BETHEMESH if program == "bethemesh" else [program]
        printed = subprocess.check_output([*start, *arguments], cwd=tmp_path, text=True)
        lines = (" ".join(each.split()) for each in printed.splitlines())
        for wanted in (" ".join(each.split()) for each in shown.splitlines()):
            assert wanted in ("", "…") or any(_reads_as(each, wanted) for each in lines), wanted


def _reads_as(line, wanted):
    """Sampled figures may differ a little between versions of numpy and ns-3."""
    found, expected = (re.split(r"(\d+(?:\.\d+)?)", text) for text in (line, wanted))
    numbers = [[float(each) for each in parts[1::2]] for parts in (found, expected)]
    return found[::2] == expected[::2] and numbers[0] == pytest.approx(numbers[1], rel=0.1)
