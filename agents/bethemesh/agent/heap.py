"""Keeps Python's collector of cycles away from agents, which make many objects and no cycles."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_ALLOCATIONS = 100_000


@contextmanager
def rarely_collected() -> Iterator[None]:
    """By default it walks all objects again and again, so a link costs more in a large network."""
    usual = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
