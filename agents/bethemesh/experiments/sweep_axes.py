"""The axes of a sweep: what may vary, and how a point changes the scenario."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from bethemesh.errors import InputError, counted, quote, suggestion
from bethemesh.faults.scenario import Scenario, ScenarioEvent
from bethemesh.protocol.settings import RunSettings
from bethemesh.topology.model import Topology

NETWORK_KEYS = ("loss", "delay_ms", "reorder", "duplicate", "corrupt")
NO_FAULTS = "none"

_FIXED = ("seed", "serve", "history", "not_before")
_SETTING_KEYS = tuple(name for name in RunSettings.model_fields if name not in _FIXED)
_NAMED = ("topology", "faults", "algorithm")
# No option of a run has these names, so they need no "event." in front.
_EVENT_KEYS = ("for_s", "at_round")
_EVENT_AXIS = re.compile(r"event\.(?:([0-9]{1,6})\.)?(\w+)")

Value = str | int | float
"""What stands for one step of an axis in the table."""
Axes = dict[str, dict[Value, Any]]


def parse_axes(texts: Sequence[str]) -> dict[str, list[Value]]:
    """Read `NAME=VALUE,VALUE,…` for each axis."""
    axes: dict[str, list[Value]] = {}
    for text in texts:
        name, _, listed = text.partition("=")
        name = _known(name)
        words = [value.strip() for value in listed.split(",") if value.strip()]
        if not words or name in axes:
            raise InputError(f"--vary {quote(text)}: give each setting once, as {name}=A,B,C.")
        is_text = name in _NAMED or name.endswith((".link", ".others"))
        axes[name] = [word if is_text else _number_or_text(word) for word in words]
    return axes


def label_axes(vary: Mapping[str, Iterable[Any]]) -> Axes:
    """Give each value a label, unless its axis is already a mapping from labels to values."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('Say what to vary, as in vary={"loss": [0, 0.2]}.')
    axes: Axes = {}
    for given, values in vary.items():
        steps = axes[name := _known(str(given))] = {}
        if isinstance(values, Mapping):
            steps.update({_label(label): _plain(value) for label, value in values.items()})
        elif isinstance(values, Iterable) and not isinstance(values, str):
            for place, value in enumerate(map(_plain, values), 1):
                label = f"scenario {place}" if isinstance(value, Mapping) else _label(value)
                steps[label if steps.get(label, value) == value else f"{label} ({place})"] = value
        if not steps:
            raise InputError(f"Give a list of the values that {name} takes.")
    return axes


def changes_scenario(axis: str) -> bool:
    return axis in (*NETWORK_KEYS, *_EVENT_KEYS) or axis.startswith("event.")


def varied(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Return the scenario with other values for its network, or for fields of its events."""
    table = scenario.as_table()
    for axis, value in changes.items():
        if axis in NETWORK_KEYS:
            is_span = axis == "delay_ms" and not isinstance(value, list | tuple)
            table.setdefault("network", {})[axis] = [0, value] if is_span else value
        else:
            for event in _events_of(axis, table.get("event", [])):
                event[axis.rpartition(".")[2]] = value
    return Scenario.checked(table, "--vary")


def _events_of(axis: str, events: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Without a number, an axis is for the events that state its field, or else for all."""
    match = _EVENT_AXIS.fullmatch(axis)
    number, key = match.groups() if match else (None, axis)
    if number is None:
        return [event for event in events if key in event] or events
    if events and not 1 <= int(number) <= len(events):
        raise InputError(f"--vary {axis}: the scenario has {counted(len(events), 'event')}.")
    return events[int(number) - 1 : int(number)]


def _known(text: str) -> str:
    name = text.strip().replace("-", "_")
    if match := _EVENT_AXIS.fullmatch(name):
        if match[2] not in (keys := ScenarioEvent.model_fields):
            raise InputError(
                f"--vary: an event has no field {quote(match[2])}. {suggestion(match[2], keys)}"
            )
    elif name == "seed":
        raise InputError("--vary: every point runs under several seeds. Say how many with --seeds.")
    elif name not in (valid := (*_NAMED, *NETWORK_KEYS, *_EVENT_KEYS, *_SETTING_KEYS)):
        raise InputError(f"--vary: there is no setting {quote(name)}. {suggestion(name, valid)}")
    return name


def _number_or_text(text: str) -> Value:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _plain(value: Any) -> Any:
    """Turn numpy's numbers into Python's."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return value
    return int(value) if isinstance(value, Integral) else float(value)


def _label(value: Any) -> Value:
    if isinstance(value := _plain(value), str | int | float):
        return value
    if isinstance(value, Topology):
        return value.name
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    return NO_FAULTS if value is None else getattr(value, "__name__", None) or str(value)
