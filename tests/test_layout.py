"""The package's shape: no circles of imports, and a manual that describes it truly."""

import ast
import re
import tomllib
from graphlib import TopologicalSorter
from importlib import import_module

import pytest

from support import ROOT

SOURCE = ROOT / "agents"
MODULES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCE.rglob("*.py")
}


def imports(node):
    """Yield what runs an import of ours, also inside a function."""
    if isinstance(node, ast.ImportFrom):
        for each in node.names:
            submodule = f"{node.module}.{each.name}"
            yield submodule if submodule in MODULES else node.module
    elif isinstance(node, ast.Import):
        yield from (each.name for each in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


def test_no_files_import_each_other_in_a_circle():
    graph = {
        name: MODULES.keys() & imports(ast.parse(path.read_bytes()))
        for name, path in MODULES.items()
    }
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("bethemesh.agent.core") < order.index("bethemesh.cli.run")


def test_the_manual_shows_the_layers_that_the_linter_checks():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    checked = project["tool"]["importlinter"]["contracts"][0]["layers"]
    section = (ROOT / "docs" / "development.md").read_text().partition("## Layout")[2]
    shown = {}
    for layer, part in re.findall(r"(?m)^\| (\d+) \| `(\w+)", section):
        shown.setdefault(layer, []).append(part)
    assert [" | ".join(parts) for parts in shown.values()] == checked


@pytest.mark.parametrize(
    "path",
    [
        "analysis.baselines.Tuning",
        "analysis.csma.Medium",
        "analysis.exact.ExactModel",
        "analysis.exact.TooWideError",
        "analysis.optimum.mean_rate_ratio",
        "analysis.optimum.paper_gap_bound",
        "analysis.optimum.regularised_optimum",
        "analysis.optimum.true_optimum",
        "analysis.service.evaluate",
        "analysis.service.sample_rates",
        "engines.plan.make_plan",
        "experiments.history.history_of",
    ],
)
def test_a_path_that_a_release_offered_is_still_there(path):
    module, _, name = path.rpartition(".")
    assert callable(getattr(import_module(f"bethemesh.{module}"), name))
