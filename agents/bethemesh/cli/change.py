"""`bethemesh set` and `bethemesh apply`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bethemesh.cli.flatten import flatten
from bethemesh.cli.network import NetworkOptions
from bethemesh.cli.options import JsonFlag
from bethemesh.errors import InputError, links_named

if TYPE_CHECKING:
    from bethemesh.deploy.desk import Desk
    from bethemesh.runfolder.network import Network

FolderArgument = Annotated[
    Path,
    Argument(metavar="DIR", help="The folder of `serve`, or of `deploy compose|pi --serve`."),
]


def set_link(
    folder: FolderArgument,
    link: Annotated[str, Option(metavar="ID", help="The link to change.")],
    rate: Annotated[float | None, Option(metavar="X", help="Its new target rate.")] = None,
    weight: Annotated[float | None, Option(metavar="W", help="Its new weight.")] = None,
    off: Annotated[bool, Option("--off", help="Take it off the air.")] = False,
    on: Annotated[bool, Option("--on", help="Put it back on the air.")] = False,
    json: JsonFlag = False,
) -> None:
    """Change a served link's rate or weight, or take it off the air."""
    from bethemesh.deploy.desk import desk_at
    from bethemesh.planning.network import with_link_set

    if on and off:
        raise InputError("Give --on or --off, not both.")
    if rate is None and weight is None and not (on or off):
        raise InputError("Say what to change: --rate, --weight, --off or --on.")
    with desk_at(folder, _tell) as desk:
        network, lines = with_link_set(desk.network, link, rate, weight, on if on or off else None)
        _carry_out(desk, network, lines, json, reshapes=False)


@flatten
def apply(
    folder: FolderArgument,
    network: NetworkOptions,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check it and say what would change, but change nothing.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Bring a served network to an edited topology, restarting no agent."""
    from bethemesh.cli.summary import show_network
    from bethemesh.deploy.desk import desk_at
    from bethemesh.planning.network import with_topology

    with desk_at(folder, _tell) as desk:
        show_network(topology := network.load(desk.network.settings.seed))
        wanted, lines = with_topology(desk.network, topology)
        desk.check(wanted)
        _carry_out(desk, wanted, lines, json, reshapes=True, dry_run=dry_run)


def _carry_out(
    desk: "Desk",
    network: "Network",
    lines: list[str],
    as_json: bool,
    reshapes: bool,
    dry_run: bool = False,
) -> None:
    from bethemesh.cli.console import err, out, print_json, warn

    for line in lines or ["The network is already so."]:
        (err if as_json else out).print(line, soft_wrap=True)
    acknowledged, awaited = ([], []) if dry_run else desk.commit(network, reshapes)
    if awaited:
        warn(f"No answer came from {links_named(awaited)}. The change is kept until each is back.")
    if as_json:
        version = (desk.network if dry_run else network).version
        news = {"changes": lines, "acknowledged": acknowledged, "awaited": awaited}
        print_json({"format": 1, "version": version, **news})
    elif acknowledged:
        by = links_named(acknowledged)
        out.print(f"Change {network.version} was acknowledged by {by}.", soft_wrap=True)


def _tell(text: str) -> None:
    from bethemesh.cli.console import err

    err.print(text, soft_wrap=True)
