"""The package must work where the checkout is not: from a wheel, and from a git address."""

import json
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from support import ROOT, require_program


@pytest.mark.slow
@pytest.mark.timeout(300)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_main_job_and_writes_a_report(tmp_path, source):
    def call(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout

    pip = sys.executable, "-m", "pip"
    if source == "wheel":
        call(*pip, "wheel", "--quiet", "--no-deps", ROOT)
        [requirement] = tmp_path.glob("*.whl")
    else:
        require_program("git")
        requirement = f"git+{ROOT.as_uri()}"
    home = tmp_path / "venv"
    call(sys.executable, "-m", "venv", "--without-pip", home)
    call(*pip, "--python", home / "bin/python", "install", "--quiet", "--no-deps", requirement)
    # Lend it our dependencies. A folder named in a .pth file brings no editable install along.
    [packages] = home.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    where = call(home / "bin/python", "-c", "import bethemesh; print(bethemesh.__file__)")
    assert Path(where.decode().strip()).is_relative_to(home)
    run = "run", "star:5", "--rounds", "1500", "--json", "--out", "out"
    assert json.loads(call(home / "bin/bethemesh", *run))["status"] == "converged"
    call(home / "bin/bethemesh", "report", "out")
    assert "converged" in (tmp_path / "out/report.html").read_text()
