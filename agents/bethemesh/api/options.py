"""The arguments that the public functions share."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from bethemesh.algorithms.base import Algorithm
from bethemesh.engines.mqtt.wiring import Wiring
from bethemesh.protocol.broker import LOGIN_FILES, Broker, check_client
from bethemesh.topology.load import load_topology
from bethemesh.topology.model import Topology

if TYPE_CHECKING:
    from bethemesh.deploy.remote.bundle import Bundle

StrPath = str | os.PathLike[str]
Rule = str | type[Algorithm]


class Options(TypedDict, total=False):
    """The options of `bethemesh run`, with the same names and defaults."""

    algorithm: Rule
    rounds: int | None
    until_settled: bool
    alpha: float
    beta: float
    rate: float | None
    load: float | None
    margin: float
    warm_start: bool
    max_intensity: float | None
    mode: Literal["sync", "async"]
    period: float | None
    timeout: float | None
    on_silence: Literal["fail", "drop"] | None
    feedback: bool
    air: Literal["ideal", "ns3"] | None
    engine: Literal["mqtt", "sim"]
    faults: StrPath | Mapping[str, Any] | None
    seed: int
    broker: str | Sequence[str]
    brokers: int
    client: Literal["paho", "aiomqtt"]
    username: str | None
    password_file: StrPath | None
    ca_file: StrPath | None
    cert_file: StrPath | None
    key_file: StrPath | None
    links_per_process: int
    testbed: StrPath | None
    out: StrPath | None


def topology_of(
    source: Any, seed: int, reader: Callable[..., Topology] = load_topology
) -> Topology:
    return source if isinstance(source, Topology) else reader(source, seed=seed)


def bundle_at(path: StrPath | None) -> "Bundle | None":
    if path is None:
        return None
    from bethemesh.deploy.remote.bundle import Bundle

    return Bundle(Path(path))


def take_wiring(options: dict[str, Any]) -> Wiring:
    """Take the options that say how a run is connected out of the rest."""
    login = {key: options.pop(key, None) for key in ("username", *LOGIN_FILES)}
    broker = Broker.from_option(options.pop("broker", ()), **login)
    return Wiring(broker, options.pop("brokers", 1), check_client(options.pop("client", "paho")))
