"""Keeps a compiled loop as object code, which a later process loads without numba.

Every run plays the medium for its verdict. Importing numba and opening its cache takes over a
second, and LLVM alone a small part of that.
"""

import ctypes
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

_NAME = "loop"
_DIGEST_BYTES = 32

_engines: list[Any] = []
"""They own the machine code."""


def load(loop: Callable[..., int], arguments: Sequence[Any]) -> Callable[..., int] | None:
    """Return `loop` for arguments of these types, or None if its code would need numba's runtime.

    It gets each array as a bare pointer, so it may only index them.
    """
    kinds = [each.dtype if isinstance(each, np.ndarray) else type(each) for each in arguments]
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    host = llvm.get_process_triple(), llvm.get_host_cpu_name()
    identity = (
        Path(loop.__code__.co_filename).read_bytes()
        + repr((kinds, host, llvmlite.__version__)).encode()
    )
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser(), "bethemesh")
    path = home / f"{loop.__name__.strip('_')}-{sha256(identity).hexdigest()[:16]}.o"
    machine = llvm.Target.from_triple(host[0]).create_target_machine(host[1], opt=3, jit=True)
    if (code := _read(path)) is None:
        if (code := _compile(loop, kinds, machine)) is None:
            return None
        _write(path, code)

    _engines.append(engine := llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    scalars: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
    types: list[Any] = [scalars.get(k) or np.ctypeslib.ndpointer(k, flags="C") for k in kinds]
    return ctypes.CFUNCTYPE(ctypes.c_int64, *types)(engine.get_function_address(_NAME))


def _compile(loop: Callable[..., int], kinds: Sequence[Any], machine: Any) -> bytes | None:
    from numba import cfunc, from_dtype, types

    pointer: Any = types.CPointer
    own = [from_dtype(np.dtype(kind)) for kind in kinds]
    pointed = [t if isinstance(k, type) else pointer(t) for t, k in zip(own, kinds, strict=True)]
    compiled = cfunc(types.int64(*pointed), error_model="numpy")(loop)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    # With the loop made private, LLVM sees that it never fails, and drops numba's way to say so.
    for function in module.functions:
        if not function.is_declaration and function.name != compiled.native_name:
            function.linkage = "internal"
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    if any(f.is_declaration and not f.name.startswith("llvm.") for f in module.functions):
        return None
    module.get_function(compiled.native_name).name = _NAME
    return bytes(machine.emit_object(module))


def _read(path: Path) -> bytes | None:
    """LLVM would abort the process at a damaged file, so each begins with its digest."""
    with suppress(OSError):
        stored = path.read_bytes()
        if sha256(code := stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
            return code
    return None


def _write(path: Path, code: bytes) -> None:
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(sha256(code).digest() + code)
        draft.replace(path)
