"""A scenario in any of the forms in which a program may give one."""

import os
from collections.abc import Mapping

from bethemesh.errors import InputError
from bethemesh.faults.scenario import Scenario, read_scenario


def scenario_of(faults: object) -> Scenario:
    """Take the path of a scenario's file, a dict of what that file would hold, or None."""
    if faults is None or isinstance(faults, Scenario):
        return faults or Scenario()
    if isinstance(faults, Mapping):
        return Scenario.checked(faults, "The scenario")
    if isinstance(faults, str | os.PathLike):
        return read_scenario(faults)
    raise InputError(
        f"A scenario cannot be read from a value of type {type(faults).__name__}. Give a path, or "
        'a dict such as {"network": {"loss": 0.2}}.'
    )
