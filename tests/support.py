"""Helpers that tests share."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tarfile
import time
from io import BytesIO
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
BETHEMESH = [sys.executable, "-m", "bethemesh"]
FIRST_RELEASE = "1526521dabf26dc139f66ce5532eb2fa02ff6f17"


def shared_file(name):
    """Return a file from outside the project, skipping the test where it is absent."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"{name} is not beside this checkout")
    return path


def reference():
    return json.loads(shared_file("reference.json").read_text())


def require_program(name):
    """Return a program's path. Its absence fails in CI and skips elsewhere."""
    path = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/sbin"]))
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def first_release(home):
    """Return the environment in which Python imports the first release, from Git's history."""
    source = home / "release"
    if not source.exists():
        command = [require_program("git"), "-C", ROOT, "archive", FIRST_RELEASE, "agents"]
        archive = subprocess.run(command, capture_output=True, check=False)
        if archive.returncode:
            pytest.skip("this checkout lacks the first release's commit")
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(source, filter="data")
    return os.environ | {"PYTHONPATH": str(source / "agents")}


def wait_until(condition, what, timeout=60):
    """Poll `condition` until it gives a true value, and return that."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.02)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def command(*arguments, **options):
    """Run the command line in a real process."""
    return subprocess.run(
        [*BETHEMESH, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )
