"""Brings this very copy of bethemesh to other machines, also when there is no checkout."""

import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import packages_distributions, requires
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import tomli_w

from bethemesh import __version__
from bethemesh.algorithms.code import Code
from bethemesh.errors import InputError, RunError
from bethemesh.runfolder.folder import claim_folder

FILES = Path(__file__).with_name("files")

_PACKAGE = Path(__file__).parents[2]
# The last is imported only by an algorithm that was defined in a notebook.
_AGENT_NEEDS = ("aiomqtt", "paho-mqtt", "pydantic", "cloudpickle")
# That of Raspberry Pi OS 12, the first with Python 3.11.
_GLIBC_MINOR = 36


class Target(NamedTuple):
    """What one set of wheels is for."""

    machine: str
    python: str
    coordinator: bool

    def __str__(self) -> str:
        return f"{'coordinator' if self.coordinator else 'agent'}-{self.machine}-{self.python}"


@contextmanager
def new_bundle(path: Path, marker: str) -> Iterator[None]:
    """Claim a new or empty folder, and leave it as it was unless the block completes."""
    existed = path.exists()
    claim_folder(path, marker)
    try:
        yield
    except BaseException as error:
        for entry in path.iterdir():
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
        if not existed:
            path.rmdir()
        if isinstance(error, OSError):
            raise InputError(f"{path}: {error.strerror or error}. Choose another --out.") from None
        raise


def own_code() -> Code:
    """Return the Python source of this very copy of bethemesh, which is all that an agent needs."""
    paths = sorted(_PACKAGE.rglob("*.py"))
    files = {path.relative_to(_PACKAGE.parent).as_posix(): path.read_bytes() for path in paths}
    return Code("bethemesh.agent.standalone:serve", files, ())


def needs_of(code: Code | None) -> list[str]:
    """Return the distributions that hold the libraries which a user's algorithm imports."""
    if not (code and code.libraries):
        return []
    known = packages_distributions()
    return sorted({each for library in code.libraries for each in known.get(library, [])})


def write_source(folder: Path, code: Code | None = None) -> None:
    """Lay out the installed package as in a checkout, so that pip and Docker can build it.

    A user's algorithm goes beside it.
    """
    shutil.copytree(
        _PACKAGE, folder / "agents" / "bethemesh", ignore=shutil.ignore_patterns("__pycache__")
    )
    if code:
        code.write(folder / "agents")
    layout = {"only-include": ["agents"], "sources": ["agents"], "ignore-vcs": True}
    project = {
        "build-system": {"requires": ["hatchling>=1.27"], "build-backend": "hatchling.build"},
        "project": {
            "name": "bethemesh",
            "version": __version__,
            "requires-python": ">=3.11",
            "dependencies": _dependencies(),
            "optional-dependencies": {"algorithm": needs_of(code)},
            "scripts": {"bethemesh": "bethemesh.cli:main"},
        },
        "tool": {"hatch": {"build": layout}},
    }
    (folder / "pyproject.toml").write_text(tomli_w.dumps(project), encoding="utf-8")


def write_wheels(folder: Path, targets: Sequence[Target], more: Sequence[str] = ()) -> None:
    """Write `<target>.tar` for each target, with all that it needs, down to pip itself.

    Ansible takes a second or so for each file that it copies, and a coordinator has forty wheels.
    """
    with TemporaryDirectory() as scratch:
        write_source(Path(scratch))
        _pip("build bethemesh's own wheel", "wheel", "--no-deps", "--wheel-dir", scratch, scratch)
        (own,) = Path(scratch).glob("*.whl")
        for target in targets:
            house = Path(scratch, str(target))
            tags = [f"manylinux_2_{minor}" for minor in range(_GLIBC_MINOR, 16, -1)]
            _pip(
                f"fetch wheels for Python {target.python} on {target.machine}",
                "download",
                f"--dest={house}",
                "--only-binary=:all:",
                f"--python-version={target.python}",
                *(f"--platform={tag}_{target.machine}" for tag in [*tags, "manylinux2014"]),
                "pip",
                *_needs(target),
                *more,
            )
            shutil.copy(own, house)
            shutil.make_archive(str(folder / house.name), "tar", house)


def _dependencies() -> list[str]:
    return [each for each in requires("bethemesh") or () if "extra ==" not in each]


def _needs(target: Target) -> list[str]:
    if not target.coordinator:
        return [each for each in _dependencies() if each.startswith(_AGENT_NEEDS)]
    # The dependencies that have a condition are the embedded broker and uvloop. Both are optional.
    return [each for each in _dependencies() if ";" not in each]


def _pip(purpose: str, *arguments: str) -> None:
    command = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--no-input", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        lines = done.stderr.strip().splitlines() or ["it gave no reason"]
        cause = next((line for line in reversed(lines) if "ERROR: " in line), lines[-1])
        raise RunError(
            f"pip could not {purpose}: {cause.strip().removeprefix('ERROR: ').rstrip('.')}. "
            "This machine needs pip, and a package index or PIP_FIND_LINKS."
        )
