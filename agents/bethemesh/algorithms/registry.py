"""Finds an algorithm by its name, its entry point or `module:Class`."""

import os
import sys
from functools import cache
from inspect import isabstract
from pkgutil import resolve_name

from bethemesh.algorithms.base import Algorithm
from bethemesh.algorithms.blame import blame
from bethemesh.errors import InputError, quote, suggestion

ENTRY_POINT_GROUP = "bethemesh.algorithms"

BUILT_IN = {
    "bas": "bethemesh.algorithms.bethe:Bas",
    "bum": "bethemesh.algorithms.bethe:Bum",
    "bas-clique": "bethemesh.algorithms.clique:BasClique",
    "bas-neighborhood": "bethemesh.algorithms.neighborhood:BasNeighborhood",
    "bum-newton": "bethemesh.algorithms.newton:BumNewton",
    "bum-clique": "bethemesh.algorithms.newton:BumClique",
}

BASELINES = ("jw", "ejw", "ssca")
"""These measure the medium instead of exchanging messages, so no agent runs them."""


@cache
def find_algorithm(name: str) -> type[Algorithm]:
    """Return the class of the algorithm that an agent would run under this name."""
    if name in BASELINES:
        raise InputError(
            f"{name} exchanges no messages: it learns from rates measured on the CSMA medium, "
            "which only the simulator has. Run it with --engine sim."
        )
    reference = BUILT_IN.get(name) or (name if ":" in name else _entry_point(name))
    try:
        found = load_named(name) if name == reference else resolve_name(reference)
    except Exception as error:
        raise InputError(f"Cannot load the algorithm {quote(name)}: {blame(error)}.") from error
    if not (isinstance(found, type) and issubclass(found, Algorithm)) or isabstract(found):
        raise InputError(
            f"{quote(name)} must be a subclass of bethemesh.Algorithm with start() and update()."
        )
    return found


def load_named(reference: str) -> object:
    """Return what a user's `module:Name` names. The module may be in the current folder."""
    if (here := os.getcwd()) not in sys.path:  # noqa: PTH109
        sys.path.append(here)
    return resolve_name(reference)


def _entry_point(name: str) -> str:
    # Imported here because it costs each agent memory, and few runs need it.
    from importlib.metadata import entry_points

    installed = {entry.name: entry.value for entry in entry_points(group=ENTRY_POINT_GROUP)}
    if name not in installed:
        known = [*BUILT_IN, *BASELINES, *installed]
        raise InputError(f"There is no algorithm {quote(name)}. {suggestion(name, known)}")
    return installed[name]
