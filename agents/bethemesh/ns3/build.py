"""Compiles network.cc against the system's ns-3, once. ns-3 is GPL-2, so we ship no binary."""

import fcntl
import os
import shlex
import shutil
import subprocess
from hashlib import sha256
from pathlib import Path

from bethemesh.errors import RunError

SOURCE = Path(__file__).with_name("network.cc")

_INSTALL = "On Debian or Ubuntu: sudo apt-get install g++ libns3-dev"
# Debian's pkg-config files for ns-3 are malformed, so the libraries are named here.
_LIBRARIES = [f"-lns3-{name}" for name in ("wifi", "propagation", "mobility", "network", "core")]


def program() -> Path:
    """Return the compiled program, building it if need be. Raise RunError if we cannot."""
    compiler = _compiler()
    flags = ["-std=c++20", "-O1", *shlex.split(os.environ.get("CXXFLAGS", ""))]
    linking = [*shlex.split(os.environ.get("LDFLAGS", "")), *_LIBRARIES]
    # An upgrade of ns-3 replaces its headers, and so changes the key.
    header = _header(compiler + flags)
    recipe = repr((compiler, flags, linking, str(header), header.stat().st_mtime_ns))
    key = sha256(SOURCE.read_bytes() + recipe.encode()).hexdigest()[:16]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "bethemesh")
    path = cache / f"ns3-{key}"
    if path.exists():
        return path
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with (cache / "ns3.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                _compile([*compiler, *flags, str(SOURCE), *linking], path)
    except OSError as error:
        raise RunError(
            f"Cannot keep the ns-3 program in {cache}: {error.strerror}. "
            "Set XDG_CACHE_HOME to a folder that you can write to."
        ) from None
    return path


def _compiler() -> list[str]:
    chosen = shlex.split(os.environ.get("CXX", ""))
    for name, *options in [chosen] if chosen else [["g++"], ["c++"], ["clang++"]]:
        if path := shutil.which(name):
            return [path, *options]
    missing = f"CXX names {chosen[0]}, which was not found" if chosen else "none was found"
    raise RunError(f"ns-3 needs a C++ compiler, but {missing}. {_INSTALL}")


def _header(compiler: list[str]) -> Path:
    """Ask the compiler where ns-3 is, since only it knows all the places that it searches."""
    found = subprocess.run(
        [*compiler, "-M", "-x", "c++", "-"],
        input="#include <ns3/wifi-mac-queue-scheduler.h>\n",
        capture_output=True,
        text=True,
        check=False,
    )
    for word in shlex.split(found.stdout) if found.returncode == 0 else ():
        if word.endswith("ns3/wifi-mac-queue-scheduler.h"):
            return Path(word)
    raise RunError(f"ns-3 (3.37 or later) is not installed. {_INSTALL}")


def _compile(command: list[str], path: Path) -> None:
    draft = path.with_suffix(".new")
    built = subprocess.run(
        [*command, "-o", str(draft)], capture_output=True, text=True, errors="replace", check=False
    )
    if built.returncode:
        log = path.with_suffix(".log")
        log.write_text(f"{shlex.join(command)}\n{built.stderr}", encoding="utf-8")
        raise RunError(
            f"Our program does not compile against this ns-3. The compiler's words are in {log}. "
            f"It is tested with ns-3 3.37. {_INSTALL}"
        )
    draft.replace(path)
