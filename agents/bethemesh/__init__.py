"""CSMA intensities from neighbours' messages alone.

The names in `__all__` are the public API. They load on first use, so that an agent, which imports
this package too, carries none of the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bethemesh.agent.meter import Airtime
    from bethemesh.agent.radio.base import Radio
    from bethemesh.algorithms.base import Algorithm, Parameters, Start, Update, View
    from bethemesh.analysis.exact import service_rates
    from bethemesh.api import audit, compare, read_result, report, run, run_async, wifi
    from bethemesh.api.sweeps import sweep
    from bethemesh.errors import BethemeshError, InputError, RunError
    from bethemesh.pages.notebook.result import RunResult
    from bethemesh.topology.load import load_topology
    from bethemesh.topology.model import Topology

__version__ = "0.1.0"

__all__ = [
    "Airtime",
    "Algorithm",
    "BethemeshError",
    "InputError",
    "Parameters",
    "Radio",
    "RunError",
    "RunResult",
    "Start",
    "Topology",
    "Update",
    "View",
    "__version__",
    "audit",
    "compare",
    "load_topology",
    "read_result",
    "report",
    "run",
    "run_async",
    "service_rates",
    "sweep",
    "wifi",
]

_HOMES = {
    "agent.meter": ("Airtime",),
    "agent.radio.base": ("Radio",),
    "algorithms.base": ("Algorithm", "Parameters", "Start", "Update", "View"),
    "analysis.exact": ("service_rates",),
    "api": ("audit", "compare", "read_result", "report", "run", "run_async", "wifi"),
    "api.sweeps": ("sweep",),
    "errors": ("BethemeshError", "InputError", "RunError"),
    "pages.notebook.result": ("RunResult",),
    "topology.load": ("load_topology",),
    "topology.model": ("Topology",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
