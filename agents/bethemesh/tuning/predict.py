"""The goodput that the model expects of settings, and how a network's goodputs are scored."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bethemesh.analysis.arrays import Floats
from bethemesh.analysis.delivery import RADIO_CAP
from bethemesh.analysis.service import evaluate
from bethemesh.dot11.access import Access, access_for, intensity_of, intensity_range
from bethemesh.dot11.hardware import Hardware
from bethemesh.runfolder.wifi import FLOOR, STARVED, Score
from bethemesh.topology.model import Topology

_EQUAL_STEP = 0.25


class Prediction(NamedTuple):
    airtimes: Floats
    goodputs: Floats
    warnings: tuple[str, ...]


def predict(topology: Topology, settings: Sequence[Access], hardware: Hardware) -> Prediction:
    service = evaluate(topology, [intensity_of(access, hardware) for access in settings])
    efficiencies = [hardware.efficiency(access.frames) for access in settings]
    return Prediction(service.rates, service.rates * efficiencies, service.warnings)


def score(topology: Topology, goodputs: Floats) -> Score:
    weights = [link.weight for link in topology.links]
    return Score(
        mean=np.exp(np.average(np.log(np.maximum(goodputs, FLOOR)), weights=weights)),
        worst=goodputs.min(),
        starved=int((goodputs < STARVED).sum()),
        total=goodputs.sum(),
    )


def highest_useful(hardware: Hardware) -> float:
    return min(RADIO_CAP, intensity_range(hardware)[1])


def best_equal(topology: Topology, hardware: Hardware) -> Access:
    """Return the settings that give the best geometric mean when every link has them."""

    def mean(access: Access) -> float:
        return score(topology, predict(topology, [access] * len(topology), hardware).goodputs).mean

    lowest = intensity_range(hardware)[0]
    intensities = np.arange(highest_useful(hardware), lowest - _EQUAL_STEP, -_EQUAL_STEP).tolist()
    return max(dict.fromkeys(access_for(r, hardware) for r in intensities), key=mean)
