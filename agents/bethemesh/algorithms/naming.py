"""Gives a class the `module:Class` name by which other processes can import it."""

import linecache
import sys
from contextlib import ExitStack
from hashlib import sha256
from importlib import invalidate_caches
from importlib.util import module_from_spec
from inspect import isabstract
from io import BytesIO
from operator import methodcaller
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from bethemesh.algorithms.base import Algorithm
from bethemesh.algorithms.code import find_module, scratch
from bethemesh.algorithms.registry import find_algorithm
from bethemesh.errors import InputError, quote

_MODULE = '''\
"""A class from a notebook or a script, with all that it refers to."""

import linecache
import sys

if sys.version_info[:2] != {version}:
    raise ImportError(
        "a class from a notebook needs Python {version[0]}.{version[1]}, as the notebook has. "
        "Move it to a module"
    )

import {imports}

for name, lines in {sources!r}.items():
    linecache.cache[name] = (0, None, lines, name)

{name} = cloudpickle.loads({pickled!r})
'''


def name_of(algorithm: object) -> str:
    """Return a name as it is. A class that no module offers is first written into one."""
    if isinstance(algorithm, str):
        return algorithm
    is_subclass = isinstance(algorithm, type) and issubclass(algorithm, Algorithm)
    if not isinstance(algorithm, type) or not is_subclass or isabstract(algorithm):
        raise InputError(
            f"The algorithm is {quote(repr(algorithm))}. Give a name, or a subclass "
            "of bethemesh.Algorithm with start() and update(): the class itself, not an instance."
        )
    # A module that was reloaded has new classes under the old names.
    find_algorithm.cache_clear()
    home, name = algorithm.__module__, algorithm.__qualname__
    if getattr(sys.modules.get(home), name, None) is algorithm and find_module(home):
        return f"{home}:{name}"
    name = algorithm.__name__ if algorithm.__name__.isidentifier() else "Rule"
    return f"{_write_module(algorithm, name)}:{name}"


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes the modules that a pickle will import, and the source of the code that it holds."""

    def __init__(self, file: BytesIO) -> None:
        super().__init__(file)
        self.modules = {"cloudpickle"}
        self.sources: dict[str, list[str]] = {}

    def reducer_override(self, value: object) -> Any:
        reduced = super().reducer_override(value)
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
        elif isinstance(value, type | FunctionType) and reduced is NotImplemented:
            # It is pickled by its name, and not whole.
            self.modules.add(value.__module__ or "builtins")
        elif isinstance(value, CodeType) and (file := value.co_filename):
            self.sources[file] = linecache.getlines(file)
            # cloudpickle drops the name of the file, which a traceback needs.
            return methodcaller("replace", co_filename=file), (value.replace(co_filename=""),)
        return reduced


def _write_module(algorithm: type, name: str) -> str:
    pickler = _Pickler(pickled := BytesIO())
    with ExitStack() as stack:
        if (home := sys.modules.get(algorithm.__module__)) and not find_module(home.__name__):
            cloudpickle.register_pickle_by_value(home)
            stack.callback(cloudpickle.unregister_pickle_by_value, home)
        try:
            pickler.dump(algorithm)
        except Exception as error:
            raise InputError(
                f"{name} refers to something that cannot be sent to the agents' processes: {error}."
            ) from None
    text = _MODULE.format(
        version=tuple(sys.version_info[:2]),
        imports=", ".join(sorted(filter(find_module, pickler.modules))),
        sources=pickler.sources,
        name=name,
        pickled=pickled.getvalue(),
    )
    module = f"notebook_{sha256(text.encode()).hexdigest()[:8]}"
    (scratch() / f"{module}.py").write_text(text, encoding="utf-8")
    if str(scratch()) not in sys.path:
        sys.path.append(str(scratch()))
    invalidate_caches()
    # Loading the pickle here would overwrite the methods of the user's own class with copies.
    spec = find_module(module)
    assert spec is not None
    sys.modules[module] = module_from_spec(spec)
    setattr(sys.modules[module], name, algorithm)
    return module
