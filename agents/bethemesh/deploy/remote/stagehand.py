"""What a host does for `run --testbed`. Ansible runs this file there as root, for one order.

The order comes on standard input, and the answer is JSON. The broker's host may have no
bethemesh and an old Python, so this uses only the standard library.

A guest run has services of its own, whose units lie under /run. While it lasts, the services that
the playbook installed are stopped, and none of their files is changed.
"""

from __future__ import annotations

import fcntl
import json
import os
import shutil
import subprocess
import sys
import zlib
from base64 import b64decode, b64encode
from pathlib import Path
from typing import Any

ETC, STATE, OPT = Path("/etc/bethemesh"), Path("/var/lib/bethemesh"), Path("/opt/bethemesh")
UNITS = Path("/run/systemd/system")
SUSPENDED = Path("/run/bethemesh-suspended")
GUESTS = "bethemesh-guest-*"

CHECK = """
import pkgutil, sys
try:
    list(map(pkgutil.resolve_name, sys.argv[1:]))
except Exception as error:
    sys.exit(f"{type(error).__name__}: {error}")
"""


class RefusalError(Exception):
    """Completes a sentence that begins with the host's name."""


def stage(bundle: str, services: list[Any], code: Any, first: list[str]) -> None:
    """Put a run's files in place, and start the units that are in `first`."""
    if not (OPT / f"installed-{bundle}").exists():
        raise RefusalError("does not have this bundle installed. Run the bundle's playbook first")
    clear()
    if code:
        _install(**code)
    if own := _units("bethemesh-*", "active,activating"):
        with SUSPENDED.open("a") as file:
            file.write("".join(f"{unit}\n" for unit in own))
        _systemctl("stop", *own)
    ETC.mkdir(exist_ok=True)
    for service in services:
        (folder := ETC / service["name"]).mkdir(mode=0o700)
        kept = {Path(name).name: (ETC / name).read_text() for name in service["kept"]}
        for name, text in {**service["files"], **kept}.items():
            (folder / name).touch(mode=0o600)
            (folder / name).write_text(text, encoding="utf-8")
        for path in (*folder.iterdir(), folder):
            shutil.chown(path, "bethemesh", "bethemesh")
        (UNITS / service["unit"]).write_text(service["unit_file"], encoding="utf-8")
    _systemctl("daemon-reload")
    start(first)


def start(units: list[str]) -> None:
    if units:
        _systemctl("start", *units)


def collect(unstored: list[str]) -> dict[str, Any]:
    """Stop the run. Return its faults, failed units' last words, and some services' journals."""
    failed = _units(GUESTS, "failed,activating")
    _systemctl("stop", GUESTS)
    last_line = ["journalctl", "--output=cat", "--lines=1", "--identifier"]
    return {
        "faults": [_read(log).decode() for log in STATE.glob("guest-*/faults.jsonl")],
        "failed": {unit: _call(*last_line, unit[: -len(".service")]).strip() for unit in failed},
        "journals": {
            path.name: b64encode(zlib.compress(_read(path))).decode()
            for name in unstored
            for path in (STATE / name).glob("*.journal")
        },
    }


def clear() -> None:
    """Stop any guest run, and delete all of it. systemd wakes a paused process to stop it."""
    if units := list(UNITS.glob(GUESTS)):
        _systemctl("stop", GUESTS)
        for unit in units:
            unit.unlink()
        _systemctl("daemon-reload")
        _systemctl("reset-failed", GUESTS)
    for home in (ETC, STATE, OPT):
        for folder in home.glob("guest-*"):
            shutil.rmtree(folder)


def resume() -> None:
    """Start again what `stage` stopped."""
    if SUSPENDED.exists():
        start(SUSPENDED.read_text().split())
        SUSPENDED.unlink()


def _install(files: dict[str, str], imports: list[str]) -> None:
    """The code belongs to root, and only the unprivileged user ever runs it."""
    folder = OPT / "guest-algorithm"
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(b64decode(content))
    done = subprocess.run(
        [str(OPT / "venv/bin/python"), "-c", CHECK, *imports],
        env={"PYTHONPATH": str(folder)},
        cwd="/",
        user="bethemesh",
        group="bethemesh",
        extra_groups=[],
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2].rstrip(".")
        if cause.startswith("ModuleNotFoundError"):
            cause += ". A bundle from `bethemesh deploy pi -a ALGORITHM` installs its libraries"
        raise RefusalError(f"cannot load the algorithm: {cause}")


def _read(path: Path) -> bytes:
    """A service may write its own folder, and must not have root follow a link out of it."""
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
        return file.read()


def _units(pattern: str, states: str) -> list[str]:
    listed = _systemctl("list-units", "--plain", "--no-legend", f"--state={states}", pattern)
    return [line.split()[0] for line in listed.splitlines()]


def _systemctl(*arguments: str) -> str:
    return _call("systemctl", *arguments)


def _call(*command: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        raise RefusalError(
            f"failed at `{' '.join(command[:2])}`: {done.stderr.strip().rstrip('.')}"
        )
    return done.stdout


def main() -> None:
    order = json.loads(zlib.decompress(b64decode(sys.stdin.read())))
    steps: list[Any] = [stage, start, collect, clear, resume]
    step = {each.__name__: each for each in steps}[order.pop("step")]
    os.umask(0o022)
    # An order whose sender was killed may still be under way.
    fcntl.flock(os.open("/run/bethemesh.lock", os.O_CREAT | os.O_RDWR, 0o600), fcntl.LOCK_EX)
    try:
        print(json.dumps({"answer": step(**order)}))
    except (RefusalError, OSError) as error:
        print(json.dumps({"refusal": "failed: " * isinstance(error, OSError) + str(error)}))
        sys.exit(1)


if __name__ == "__main__":
    main()
