"""The source of a user's algorithm, gathered for a machine that does not share this one's disk."""

import ast
import atexit
import shutil
import site
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import resolve_name
from pathlib import Path
from tempfile import mkdtemp
from threading import Lock

from bethemesh.algorithms.registry import BASELINES, BUILT_IN, find_algorithm
from bethemesh.errors import InputError, quote

MAX_BYTES = 8 << 20

_adopting = Lock()


@dataclass(frozen=True)
class Code:
    reference: str
    """`module:Class`, which needs no entry point where the files are."""
    files: Mapping[str, bytes]
    """Its module, and those of the user's own that it imports, by their paths from `sys.path`."""
    libraries: tuple[str, ...]
    """The installed packages that they import, by their top-level names."""

    @property
    def digest(self) -> str:
        return sha256(repr(sorted(self.files.items())).encode()).hexdigest()[:12]

    def write(self, folder: Path) -> None:
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)

    def adopt(self) -> None:
        """Have this process import these files, in place of any earlier version of them."""
        folder = scratch() / self.digest
        with _adopting:
            if sys.path[:1] == [str(folder)]:
                return
            self.write(folder)
            sys.path.insert(0, str(folder))
            tops = {Path(name).parts[0].removesuffix(".py") for name in self.files}
            for module in [name for name in sys.modules if name.partition(".")[0] in tops]:
                del sys.modules[module]
            find_algorithm.cache_clear()


@cache
def scratch() -> Path:
    """Return a private folder for modules, which lasts as long as this process."""
    folder = Path(mkdtemp(prefix="bethemesh-code-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def code_of(algorithm: str) -> Code | None:
    """Return what another machine needs to run this algorithm, or None if it is built in."""
    if algorithm in BUILT_IN or algorithm in BASELINES:
        return None
    found = find_algorithm(algorithm)
    reference = algorithm if ":" in algorithm else f"{found.__module__}:{found.__qualname__}"
    home = reference.partition(":")[0]
    if find_module(home) is None:
        raise InputError(
            f"Other processes cannot import {quote(algorithm)}. Give the class itself."
        )
    files: dict[str, bytes] = {}
    libraries, seen, pending = set(), set(), [home]
    while pending:
        name = pending.pop()
        top = name.partition(".")[0]
        if name in seen or top == "bethemesh" or top in sys.stdlib_module_names:
            continue
        seen.add(name)
        if (spec := find_module(name)) is None:
            continue
        if top != home.partition(".")[0] and _is_installed(spec):
            libraries.add(top)
            continue
        pending += filter(None, [name.rpartition(".")[0]])
        if spec.origin is not None:
            path, files[path] = _read(spec)
            pending += _imports(ast.parse(files[path], spec.origin), spec.parent or "")
    if sum(map(len, files.values())) > MAX_BYTES:
        raise InputError(
            f"{quote(algorithm)} and what it uses take more than {MAX_BYTES >> 20} MiB, which is "
            "too much to send to other machines."
        )
    return Code(reference, files, tuple(sorted(libraries)))


def find_module(name: str) -> ModuleSpec | None:
    """Return where a new process with our search path would find a module. This imports nothing."""
    parent, _, _ = name.rpartition(".")
    if parent:
        places = (outer := find_module(parent)) and outer.submodule_search_locations
        return PathFinder.find_spec(name, list(places)) if places else None
    finders = () if name == "__main__" else sys.meta_path
    return next(filter(None, (finder.find_spec(name, None) for finder in finders)), None)


def _is_installed(spec: ModuleSpec) -> bool:
    place = Path(spec.origin or next(iter(spec.submodule_search_locations or ()), ""))
    homes = [*site.getsitepackages(), site.getusersitepackages()]
    return "site-packages" in place.parts or any(map(place.is_relative_to, homes))


def _read(spec: ModuleSpec) -> tuple[str, bytes]:
    origin = Path(spec.origin or "")
    if origin.suffix != ".py" or not origin.is_file():
        raise InputError(f"{origin} is not Python source, so it cannot be sent elsewhere.")
    stem = spec.name.replace(".", "/")
    is_package = spec.submodule_search_locations is not None
    return f"{stem}/__init__.py" if is_package else f"{stem}.py", origin.read_bytes()


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    """Yield what may be a module that this code imports when it is itself imported and used."""
    if isinstance(node, ast.Import):
        yield from (each.name for each in node.names)
    elif isinstance(node, ast.ImportFrom):
        if package or not node.level:
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (module, *(f"{module}.{each.name}" for each in node.names))
    elif isinstance(node, ast.If) and ast.unparse(node.test).endswith(
        ("__name__ == '__main__'", "TYPE_CHECKING")
    ):
        for child in node.orelse:
            yield from _imports(child, package)
    else:
        for inner in ast.iter_child_nodes(node):
            yield from _imports(inner, package)
