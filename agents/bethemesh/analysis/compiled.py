"""Compilation on first use, so that only those who sample the medium pay for importing numba."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from threading import Lock
from typing import ParamSpec, TypeVar, cast

P = ParamSpec("P")
R = TypeVar("R")


def compiled(loop: Callable[P, R]) -> Callable[P, R]:
    """Compile `loop` when it is first called. It must not call another compiled function."""

    @cache
    def machine_code() -> Callable[P, R]:
        from numba import njit

        try:
            return cast("Callable[P, R]", njit(cache=True, nogil=True)(loop))
        except RuntimeError:  # Neither the install nor the user's cache folder can be written.
            return cast("Callable[P, R]", njit(nogil=True)(loop))

    @wraps(loop)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        return machine_code()(*args, **kwargs)

    return call


def precompiled(loop: Callable[P, int]) -> Callable[P, int]:
    """Like `compiled`, and quicker to load, for a loop that takes only numbers and flat arrays."""
    loaded: list[Callable[..., int]] = []
    loading = Lock()

    @wraps(loop)
    def call(*args: P.args, **kwargs: P.kwargs) -> int:
        with loading:
            if not loaded:
                # An older llvmlite lacks some of what this needs, and numba then does without.
                with suppress(RuntimeError, AttributeError, OSError):
                    from bethemesh.analysis.objectcode import load

                    loaded.extend(filter(None, [load(loop, args)]))
                loaded.append(compiled(loop))
        return loaded[0](*args, **kwargs)

    return call
