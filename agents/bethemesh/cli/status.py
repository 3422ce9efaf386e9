"""`bethemesh status`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from bethemesh.cli.flatten import flatten
from bethemesh.cli.options import BrokerOptions, JsonFlag, RunIdOption, external_broker
from bethemesh.errors import InputError, RunError, listing


@flatten
def status(
    connection: BrokerOptions,
    bundle: Annotated[
        Path | None,
        Argument(
            metavar="[DIR]", help="A folder from `serve` or `deploy`. Otherwise give --broker."
        ),
    ] = None,
    run_id: RunIdOption = "default",
    listen: Annotated[
        float, Option(metavar="SECONDS", min=0.1, max=3600, help="How long to listen for reports.")
    ] = 3.0,
    json: JsonFlag = False,
) -> None:
    """Say which agents are up, what y and r they have, and whom each is waiting for."""
    from bethemesh.agent.loop import run_loop
    from bethemesh.cli.console import out, print_json, warn
    from bethemesh.cli.tables import figures
    from bethemesh.coordinator.status import Roster, survey
    from bethemesh.engines.served.folder import is_served
    from bethemesh.protocol.topics import check_run_id
    from bethemesh.runfolder.network import NETWORK_FILE, Network

    network = None
    if bundle is None:
        roster = Roster(run=check_run_id(run_id), broker=external_broker(connection))
    elif connection.broker or run_id != "default":
        raise InputError("A folder names its own broker and run. Leave out --broker and --run-id.")
    else:
        network = Network.read(bundle) if (bundle / NETWORK_FILE).exists() else None
        if network and (bundle / "settings.json").exists() and not is_served(bundle):
            raise RunError(
                f"{bundle} is not being served here. `bethemesh report` shows its state."
            )
        roster = Roster.read(bundle)
    found = run_loop(survey(roster, listen, network)).as_json()

    if json:
        print_json(found)
    else:
        if found["links"]:
            rows = [_row(link) for link in found["links"]]
            filled = [title for title in rows[0] if any(row[title] for row in rows)]
            table = figures([{title: row[title] for title in filled} for row in rows])
            for column in table.columns:
                column.justify = "right" if column.header in ("round", "y", "r") else "left"
            out.print(table)
        for finding in found["findings"]:
            warn(finding)
    if found["findings"]:
        raise Exit(RunError.exit_code)


def _phase(link: dict[str, Any]) -> str:
    if not link["settled"]:
        return str(link["phase"])
    return "off the air" if link["y"] is None else "settled"


def _row(link: dict[str, Any]) -> dict[str, str]:
    notes = []
    if link["waiting_for"] and link["waited_s"]:
        notes.append(f"{listing(link['waiting_for'])} for {link['waited_s']:.1f} s")
    if link["dropped"]:
        notes.append(f"has dropped {listing(link['dropped'])}")
    return {
        "link": link["id"],
        "place": link["place"] or "",
        "phase": _phase(link),
        "round": "" if link["round"] is None else f"{link['round']:,}",
        "y": "" if link["y"] is None else f"{link['y']:#.4g}",
        "r": "" if link["r"] is None else f"{link['r']:z.3f}",
        "waiting for": "; ".join(notes),
    }
