"""The seeds of an experiment."""

from numbers import Integral

from bethemesh.errors import InputError
from bethemesh.protocol.settings import RunSettings


def seed_range(first: object, count: object) -> range:
    """Return the seeds that --seed and --seeds ask for."""
    if not isinstance(count, Integral) or int(count) < 1:
        raise InputError(f"--seeds is how many seeds to run, so it cannot be {count!r}.")
    start = RunSettings.checked({"seed": first}).seed
    return range(start, start + int(count))
