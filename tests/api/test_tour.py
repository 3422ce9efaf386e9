"""The example notebook, in a real kernel that has only an installed wheel."""

import json
import subprocess
import sys
import sysconfig

import nbformat
import pytest
from nbclient import NotebookClient

from support import ROOT


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_notebook_runs_from_an_installed_wheel(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    home, pip = tmp_path / "venv", [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", home], check=True)
    install = ["--python", home / "bin/python", "install", "--no-deps", *tmp_path.glob("*.whl")]
    subprocess.run([*pip, *install], check=True)
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    (kernel := tmp_path / "kernels" / "wheel").mkdir(parents=True)
    argv = [str(home / "bin/python"), "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": argv, "display_name": "wheel"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))

    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell("print(bethemesh.__file__, mine.status)"))
    resources = {"metadata": {"path": str(tmp_path)}}
    NotebookClient(notebook, kernel_name="wheel", resources=resources).execute()
    nbformat.write(notebook, tmp_path / "tour.ipynb")

    *outputs, last = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    assert last["text"] == f"{packages / 'bethemesh/__init__.py'} converged\n"
    kinds = [kind for output in outputs for kind in output.get("data", ())]
    assert (kinds.count("image/png"), kinds.count("text/html")) == (2, 8)
