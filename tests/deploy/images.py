"""Stand-ins for images that cannot be pulled. The Docker engine keeps them between test runs."""

import fcntl
import os
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

import pytest

from support import ROOT, require_program

# What the Dockerfiles expect of their base, and what makes a container pass for a Pi.
PACKAGES = "python3-venv mosquitto systemd dbus openssh-server sudo nftables"

WHEELHOUSE = """
FROM {debian}
COPY . /wheels
ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels
"""


def run(*command, check=True, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, check=False, **options
    )
    assert not (check and done.returncode), f"{command} failed:\n{done.stdout}\n{done.stderr}"
    return done


def docker(*arguments, **options):
    return run("docker", *arguments, **options).stdout.strip()


@cache
def stand_ins():
    """Return the names of a Debian 12 image, and of the same with a wheelhouse in it."""
    if run(require_program("docker"), "info", check=False).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Docker engine answers")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheels = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
    debian, python = _tag("debian", PACKAGES), _tag("python", PACKAGES, WHEELHOUSE, wheels)

    with (
        Path(gettempdir(), "bethemesh-stand-ins.lock").open("a") as lock,
        TemporaryDirectory() as root,
        TemporaryDirectory() as house,
        ThreadPoolExecutor() as pool,
    ):
        fcntl.flock(lock, fcntl.LOCK_EX)
        building = None if _exists(debian) else pool.submit(_bootstrap, Path(root), debian)
        if not _exists(python):
            download = ["download", "--only-binary=:all:", "--python-version=3.11", "--dest", house]
            run(sys.executable, "-m", "pip", *download, *wheels)
            Path(house, "Dockerfile").write_text(WHEELHOUSE.format(debian=debian))
        if building:
            building.result()
        if not _exists(python):
            docker("build", "--tag", python, house)
    return debian, python


def _tag(name, *recipe):
    return f"bethemesh-stand-in-{name}:{sha256(repr(recipe).encode()).hexdigest()[:12]}"


def _exists(image):
    return bool(docker("images", "--quiet", image))


def _bootstrap(root, tag):
    root.chmod(0o755)
    run(require_program("debootstrap"), "--variant=minbase", "bookworm", root)
    # apt installs the rest several times faster than debootstrap would.
    shutil.copy("/etc/hosts", root / "etc")
    (root / "usr/sbin/policy-rc.d").write_text("#!/bin/sh\nexit 101\n")
    (root / "usr/sbin/policy-rc.d").chmod(0o755)
    script = f"""
        apt-get update
        apt-get install -y --no-install-recommends -o Dpkg::Options::=--force-unsafe-io {PACKAGES}
        systemctl disable mosquitto
        apt-get clean
        rm -r /var/lib/apt/lists/* /usr/sbin/policy-rc.d /usr/share/doc /usr/share/locale
    """
    environment = os.environ | {
        "DEBIAN_FRONTEND": "noninteractive",
        "PATH": "/usr/sbin:/usr/bin",
        "TMPDIR": "/tmp",  # ours does not exist in the chroot
    }
    run(require_program("chroot"), root, "sh", "-ec", script, env=environment)
    with subprocess.Popen(["tar", "-C", root, "-c", "."], stdout=subprocess.PIPE) as tar:
        docker("import", "-", tag, stdin=tar.stdout)
