"""`bethemesh wifi`"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from bethemesh.cli.flatten import flatten
from bethemesh.cli.network import NetworkOptions
from bethemesh.cli.options import JsonFlag, given
from bethemesh.errors import InputError, counted

if TYPE_CHECKING:
    from bethemesh.runfolder.wifi import WifiResult

_LINKS_SHOWN = 20
_WARNINGS_SHOWN = 8


@dataclass(frozen=True)
class HardwareOptions:
    """What the radios can do."""

    bit_rate: Annotated[float, Option(metavar="MB/S", help="The rate of data frames.")] = 65.0
    packet_size: Annotated[int, Option(metavar="BYTES", help="The size of a packet.")] = 1500
    max_txop: Annotated[float, Option(metavar="MS", help="The longest transmission.")] = 5.5
    max_cw: Annotated[int, Option(metavar="CW", help="The largest window, up to 32767.")] = 1023
    etsi: Annotated[bool, Option("--etsi", help="Keep to ETSI's limits, as in Europe.")] = False


@dataclass(frozen=True)
class AimOptions:
    """What the agents aim for. A finished run has settled all of it."""

    rate: Annotated[
        float | None, Option(metavar="X", help="Target goodput, as a share of a lone link's.")
    ] = None
    load: Annotated[
        float | None, Option(metavar="L", help="Target L times the largest common rate.")
    ] = None
    alpha: Annotated[
        float | None, Option(metavar="A", help="Fairness, without targets. [default: 1]")
    ] = None
    algorithm: Annotated[
        str | None,
        Option(
            "--algorithm",
            "-a",
            metavar="NAME",
            help="[default: bum-clique, or bas-clique with targets]",
        ),
    ] = None
    max_intensity: Annotated[
        float | None, Option(metavar="R", help="Cap on r. [default: 4, or none with targets]")
    ] = None
    engine: Annotated[
        str | None, Option(metavar="sim|mqtt", help="Both give the same settings. [default: sim]")
    ] = None


@flatten
def wifi(
    network: NetworkOptions,
    hardware: HardwareOptions,
    aim: AimOptions,
    ns3: Annotated[
        bool, Option("--ns3", help="Try the settings in ns-3, beside stock 802.11.")
    ] = False,
    seconds: Annotated[
        float | None,
        Option(metavar="S", help="Time to simulate. [default: 20, or less above 50 links]"),
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Seeds random graphs and ns-3.")] = 0,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="A new or empty folder. [default: under runs/, or the run's]"),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Work out Wi-Fi settings for a network. TOPOLOGY may also be a finished run's folder."""
    from bethemesh import api
    from bethemesh.cli.console import print_json, warn
    from bethemesh.cli.summary import ProgressBar, show_network
    from bethemesh.runfolder.folder import RunFolder
    from bethemesh.tuning.tune import is_run_folder

    folder = RunFolder(network.topology) if is_run_folder(network.topology) else None
    if folder and network != NetworkOptions(network.topology):
        raise InputError(
            f"{folder.path} is a run's folder, so its network is already read. "
            "Drop the options for reading one."
        )
    topology = folder.topology if folder else network.load(seed)
    show_network(topology)
    options: dict[str, Any] = (
        {"ns3": ns3, "seconds": seconds, "out": out} | given(hardware) | given(aim)
    )
    result = api.wifi(
        folder.path if folder else topology, progress=ProgressBar, seed=seed, **options
    )
    if json:
        print_json(result.model_dump(mode="json"))
    else:
        _show(result)
    for warning in result.warnings[:_WARNINGS_SHOWN]:
        warn(warning)
    if more := len(result.warnings[_WARNINGS_SHOWN:]):
        warn(f"wifi.json has {counted(more, 'more warning')}.")


def _show(result: "WifiResult") -> None:
    from bethemesh.cli.console import out
    from bethemesh.cli.tables import figures
    from bethemesh.pages.report.wifi import common_settings, link_rows, score_rows, wifi_verdict

    links, which = result.links, ""
    if len(links) > _LINKS_SHOWN:
        which = f" These are the {_LINKS_SHOWN} worst served of {len(links):,} links."
        links = sorted(links, key=lambda link: link.predicted)[:_LINKS_SHOWN]
    out.print(f"\n{wifi_verdict(result)}\n", style="bold", soft_wrap=True)
    if scores := score_rows(result):
        out.print(figures(scores), "")
    out.print(figures(link_rows(result, links)))
    out.print(f"\nGoodputs are in Mb/s.{which}", soft_wrap=True)
    out.print(common_settings(result), soft_wrap=True)
    for note in result.notes:
        out.print(f"Note: {note}", soft_wrap=True)
    trial = ", wifi.png and report.html" if result.ns3 else ""
    out.print(
        f"In {result.folder}: hostapd/ and openwrt/ for {counted(len(result.radios), 'radio')}, "
        f"wifi.csv{trial}.",
        soft_wrap=True,
    )
