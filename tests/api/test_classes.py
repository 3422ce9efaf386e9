"""A class as the algorithm, wherever it was defined."""

import json
import subprocess
import sys

import pytest

import bethemesh
from bethemesh.algorithms.code import code_of
from bethemesh.algorithms.naming import name_of
from support import free_port

SCRIPT = """
import json, math
import bethemesh

SHARE = 0.2

class Fixed(bethemesh.Algorithm):
    rounds = 6
    def start(self, neighbors):
        return bethemesh.Start(SHARE)
    def update(self, view):
        return bethemesh.Update(math.log(view.y), SHARE)

first = bethemesh.run("line:2", algorithm=Fixed)
SHARE = 0.3
second = bethemesh.run("line:2", algorithm=Fixed)
swept = bethemesh.sweep("line:2", {"algorithm": [Fixed, "bum"]}, seeds=1, jobs=1)
print(json.dumps([first.links[0].y, second.links[0].y, swept.runs[0]]))
"""


def dividing_by(zero_at):
    class Divides(bethemesh.Algorithm):
        def start(self, neighbors):
            return bethemesh.Start(0.1)

        def update(self, view):
            return bethemesh.Update(1 / (zero_at - view.step), view.y)

    return Divides


@pytest.mark.slow
def test_a_scripts_class_reaches_agents_and_workers_as_it_is_at_the_call(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    first, second, row = json.loads(done.stdout)
    assert (first, second, row["algorithm"], row["status"]) == (0.2, 0.3, "Fixed", "converged")


@pytest.mark.parametrize("engine", ["sim", pytest.param("mqtt", marks=pytest.mark.slow)])
def test_an_error_shows_its_file_line_and_traceback(tmp_path, engine):
    rule = dividing_by(3)
    result = bethemesh.run("line:2", algorithm=rule, engine=engine, out=tmp_path)
    assert f"{__file__}, line {rule.update.__code__.co_firstlineno + 1}" in result.problem
    assert "1 / (zero_at - view.step)" in result.problem
    assert "rounds.py" not in result.problem


def test_a_class_keeps_its_name_until_it_changes():
    rule = dividing_by(3)
    assert name_of(rule) == name_of(rule) != name_of(dividing_by(4))


def test_a_local_class_takes_along_what_it_uses_and_not_the_module_around_it():
    class Rule(dividing_by(3)):
        helper = staticmethod(free_port)

    code = code_of(name_of(Rule))
    assert code.files.keys() == {f"{code.reference.partition(':')[0]}.py", "support.py"}


def test_a_packages_code_is_what_the_algorithm_imports(tmp_path, monkeypatch):
    files = {
        "labkit/__init__.py": "",
        "labkit/rule.py": "from . import steps\nclass Rule(steps.Bum): ...\n"
        "if __name__ == '__main__':\n    import matplotlib, labkit.plots\n",
        "labkit/steps.py": "import os, numpy.linalg\nfrom bethemesh.algorithms.bethe import Bum\n",
        "labkit/plots.py": "",
    }
    (tmp_path / "labkit").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    code = code_of("labkit.rule:Rule")
    assert (set(code.files), code.libraries) == (files.keys() - {"labkit/plots.py"}, ("numpy",))
