"""Raises target rates, which are goodput, to the airtime that they need."""

from dataclasses import replace
from math import exp

import numpy as np

from bethemesh.analysis.arrays import Floats
from bethemesh.dot11.access import access_for, intensity_of
from bethemesh.dot11.hardware import Hardware
from bethemesh.planning.targets import last_updates
from bethemesh.protocol.settings import Rules
from bethemesh.topology.model import Topology

_MAX_STEPS = 40
_TOLERANCE = 0.002


def with_airtime_targets(topology: Topology, rules: Rules, hardware: Hardware) -> Topology:
    """Return the topology with each rate λ replaced by the a that solves a = λ / efficiency(r(a)).

    A low intensity means short transmissions, of which up to half is overhead. Where the graph has
    no room for all of it, the result is the last step that the rule could carry.
    """
    goodputs = np.array([link.rate for link in topology.links], dtype=float)
    airtimes, proposal, gain = goodputs, goodputs, 0.6
    for _ in range(_MAX_STEPS):
        if (intensities := _intensities(topology, proposal, rules)) is None:
            proposal, gain = (airtimes + proposal) / 2, 0.7 * gain
            continue
        airtimes = proposal
        needed = goodputs / [_efficiency(r, hardware) for r in intensities]
        if np.allclose(airtimes, needed, rtol=_TOLERANCE, atol=0):
            break
        proposal = airtimes + gain * (needed - airtimes)
    links = (replace(k, rate=a) for k, a in zip(topology.links, airtimes.tolist(), strict=True))
    return replace(topology, links=tuple(links))


def _intensities(topology: Topology, rates: Floats, rules: Rules) -> list[float] | None:
    """Return what the agents would compute, or None if their rule cannot carry the rates."""
    if rates.max() >= 1 or any(rates[i] + rates[j] >= 1 for i, j in topology.conflicts()):
        return None
    updates = last_updates(topology, dict(zip(topology.ids, rates.tolist(), strict=True)), rules)
    return None if any(update.overloaded for update in updates) else [u.r for u in updates]


def _efficiency(r: float, hardware: Hardware) -> float:
    """Return the efficiency as if packets could be split, since steps would never settle."""
    access = access_for(r, hardware)
    hold_us = hardware.hold_us(access.frames) * exp(min(r - intensity_of(access, hardware), 1))
    near = range(max(1, access.frames - 1), min(hardware.max_frames, access.frames + 1) + 1)
    holds, efficiencies = map(hardware.hold_us, near), map(hardware.efficiency, near)
    return float(np.interp(hold_us, list(holds), list(efficiencies)))
