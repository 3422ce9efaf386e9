"""Groups of options that several commands take."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from bethemesh.errors import InputError

if TYPE_CHECKING:
    from bethemesh.protocol.broker import Broker

JsonFlag = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
OutOption = Annotated[
    Path | None, Option(metavar="DIR", help="A new or empty folder. [default: under runs/]")
]
TestbedOption = Annotated[
    Path | None, Option(metavar="BUNDLE", help="Run on the hosts that have this bundle installed.")
]
RunIdOption = Annotated[
    str, Option(metavar="ID", help="The name that a run's agents and coordinator share.")
]
ClientOption = Annotated[
    str, Option(metavar="paho|aiomqtt", help="The agents' MQTT library. paho is the faster.")
]
RadioOption = Annotated[
    str | None,
    Option(
        metavar="SPEC",
        help="What a link sets r on: hostapd:INTERFACE, file:PATH or module:Class.",
    ),
]
SharingOption = Annotated[int, Option(metavar="K", help="Host K agents in each process.")]
BrokersOption = Annotated[
    int, Option(metavar="N", help="Make the embedded broker a cluster of 3 or 5 nodes.")
]
HistoryOption = Annotated[
    float | None,
    Option(metavar="MB", help="Thin a served network's trace at this size. [default: 32]"),
]
AlgorithmOption = Annotated[
    str,
    Option(
        "--algorithm",
        "-a",
        metavar="NAME",
        help="bas, bum, bas-clique, bas-neighborhood, bum-newton, bum-clique, jw, ejw, ssca, "
        "or module:Class.",
    ),
]


def given(options: Any) -> dict[str, Any]:
    """Return the options of a group that have a value, as keyword arguments."""
    values = {field.name: getattr(options, field.name) for field in fields(options)}
    return {name: value for name, value in values.items() if value is not None}


@dataclass(frozen=True)
class RuleOptions:
    """What one agent computes, and how patiently."""

    algorithm: AlgorithmOption = "bum"
    rounds: Annotated[
        int | None, Option(metavar="N", help="Updates of y. [default: by algorithm; 1000 for bum]")
    ] = None
    until_settled: Annotated[
        bool,
        Option(
            "--until-settled",
            help="End once the links agree that all stand still, after at most --rounds (10,000).",
        ),
    ] = False
    alpha: Annotated[
        float, Option(metavar="A", help="Fairness: 0 is total throughput, 1 is proportional.")
    ] = 1.0
    beta: Annotated[float, Option(metavar="B", help="Weight of utility against entropy.")] = 1.0
    rate: Annotated[float | None, Option(metavar="X", help="Target rate λ.")] = None
    max_intensity: Annotated[float | None, Option(metavar="R", help="Cap on r; 4 suits Wi-Fi.")] = (
        None
    )
    mode: Annotated[
        str | None,
        Option(
            metavar="sync|async",
            help="Lock step with neighbours, or own clocks. [default: sync; served, async]",
        ),
    ] = None
    period: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Least time a round. [default: 0 in sync, 0.02 in async]"),
    ] = None
    timeout: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help="How long a neighbour may stay silent. [default: 30 in sync, 2 in async, "
            "10 served]",
        ),
    ] = None
    on_silence: Annotated[
        str | None,
        Option(
            metavar="fail|drop",
            help="What follows that timeout. [default: fail in sync, drop in async]",
        ),
    ] = None
    feedback: Annotated[
        bool, Option("--feedback", help="Correct r by the airtime that each link measures.")
    ] = False


@dataclass(frozen=True)
class RunOptions(RuleOptions):
    """What a whole network computes, and under which faults."""

    load: Annotated[
        float | None, Option(metavar="L", help="Target L times the largest common rate.")
    ] = None
    margin: Annotated[float, Option(metavar="EPSILON", help="Aim at λ + ε instead of λ.")] = 0.0
    warm_start: Annotated[bool, Option("--warm-start", help="Start jw from BAS's intensities.")] = (
        False
    )
    air: Annotated[
        str | None,
        Option(metavar="ideal|ns3", help="Measure on an emulated air. [with --feedback: ideal]"),
    ] = None
    faults: Annotated[Path | None, Option(metavar="FILE", help="A fault scenario in TOML.")] = None
    seed: Annotated[int, Option(metavar="N", help="Seeds random graphs, faults and sampling.")] = 0


@dataclass(frozen=True)
class BrokerOptions:
    """How to reach the broker."""

    broker: Annotated[
        list[str] | None,
        Option(
            metavar="URL",
            help="mqtt://HOST:PORT, mqtts://, ws:// or wss://. Repeat it for the nodes of one "
            "cluster. [default for run: embedded]",
        ),
    ] = None
    username: Annotated[
        str | None, Option(metavar="NAME", envvar="BETHEMESH_USERNAME", help="The broker's user.")
    ] = None
    password_file: Annotated[
        Path | None,
        Option(metavar="FILE", help="Holds that user's password; or set BETHEMESH_PASSWORD."),
    ] = None
    ca_file: Annotated[
        Path | None, Option(metavar="FILE", help="Trust this CA instead of the system's.")
    ] = None
    cert_file: Annotated[
        Path | None, Option(metavar="FILE", help="Show the broker this client certificate.")
    ] = None
    key_file: Annotated[
        Path | None, Option(metavar="FILE", help="Its key, unless that file holds it too.")
    ] = None


@dataclass(frozen=True)
class PageOptions:
    """Whether and where the coordinator serves the live page."""

    dashboard: Annotated[bool, Option("--dashboard", help="Serve a live page.")] = False
    dashboard_host: Annotated[
        str, Option(metavar="ADDRESS", help="The address that the live page listens on.")
    ] = "127.0.0.1"
    dashboard_port: Annotated[
        int, Option(metavar="PORT", min=0, max=65535, help="Its port; 0 takes a free one.")
    ] = 8050

    @property
    def address(self) -> tuple[str, int] | None:
        return (self.dashboard_host, self.dashboard_port) if self.dashboard else None


def external_broker(options: BrokerOptions) -> "Broker":
    """Return the broker of a process that is started by hand, and so cannot embed one."""
    from bethemesh.protocol.broker import Broker

    if (broker := Broker.from_option(**given(options))) is None:
        raise InputError("Give the broker that the run shares, as --broker mqtt://HOST:PORT.")
    return broker
