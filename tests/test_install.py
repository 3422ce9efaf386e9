"""The package must work where the checkout is not: from a git address, and from a wheel."""

import json
import subprocess
import sys
import sysconfig

import nbformat
import pytest
from nbclient import NotebookClient

from support import ROOT, require_program

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]

PIP = sys.executable, "-m", "pip", "--quiet"


@pytest.fixture(autouse=True)
def _away_from_the_checkout(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.chdir(tmp_path)


def call(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def install(requirement, home):
    """Install into a new environment, and return its folder of programs."""
    python = home / "bin/python"
    call(sys.executable, "-m", "venv", "--without-pip", home)
    call(*PIP, "--python", python, "install", "--no-deps", requirement)
    # Lend it our dependencies. A folder named in a .pth file brings no editable install along.
    [packages] = home.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert call(python, "-c", "import bethemesh; print(bethemesh.__file__)").startswith(str(home))
    return python.parent


def test_a_copy_from_git_runs_the_main_job_and_writes_a_report(tmp_path):
    require_program("git")
    program = install(f"git+{ROOT.as_uri()}", tmp_path / "venv") / "bethemesh"
    result = call(program, "run", "star:5", "--rounds", "1500", "--json", "--out", "out")
    assert json.loads(result)["status"] == "converged"
    call(program, "report", "out")
    assert "converged" in (tmp_path / "out/report.html").read_text()


def test_the_notebook_runs_in_a_kernel_that_has_only_the_wheel(tmp_path, monkeypatch):
    call(*PIP, "wheel", "--no-deps", ROOT)
    python = install(*tmp_path.glob("*.whl"), tmp_path / "venv") / "python"

    (kernel := tmp_path / "kernels" / "wheel").mkdir(parents=True)
    argv = [str(python), "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": argv, "display_name": "wheel"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))

    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell("import sys; print(sys.prefix, mine.status)"))
    NotebookClient(notebook, kernel_name="wheel").execute()

    *outputs, last = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    assert last["text"] == f"{tmp_path / 'venv'} converged\n"
    kinds = [kind for output in outputs for kind in output.get("data", ())]
    assert (kinds.count("image/png"), kinds.count("text/html")) == (2, 8)
