"""`bethemesh status`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from bethemesh.cli.options import BrokerOptions, JsonFlag, RunIdOption, external_broker, flatten
from bethemesh.errors import InputError, RunError, listing


@flatten
def status(
    connection: BrokerOptions,
    bundle: Annotated[
        Path | None,
        Argument(metavar="[BUNDLE]", help="A folder from `deploy pi`. Without it, give --broker."),
    ] = None,
    run_id: RunIdOption = "default",
    listen: Annotated[
        float, Option(metavar="SECONDS", min=0.1, max=3600, help="How long to listen for reports.")
    ] = 3.0,
    json: JsonFlag = False,
) -> None:
    """Say which agents are up, at which round, and whom each is waiting for."""
    from bethemesh.agent.host import run_loop
    from bethemesh.cli.console import out, print_json, warn
    from bethemesh.cli.tables import figures
    from bethemesh.coordinator.status import Roster, survey
    from bethemesh.protocol.topics import check_run_id

    if bundle is None:
        roster = Roster(run=check_run_id(run_id), broker=external_broker(connection))
    elif connection.broker or run_id != "default":
        raise InputError("A bundle names its own broker and run. Leave out --broker and --run-id.")
    else:
        roster = Roster.read(bundle)
    found = run_loop(survey(roster, listen)).as_json()

    if json:
        print_json(found)
    else:
        if found["links"]:
            table = figures([_row(link) for link in found["links"]])
            for column in table.columns:
                column.justify = "right" if column.header == "round" else "left"
            out.print(table)
        for finding in found["findings"]:
            warn(finding)
    if found["findings"]:
        raise Exit(RunError.exit_code)


def _row(link: dict[str, Any]) -> dict[str, str]:
    notes = []
    if link["waiting_for"] and link["waited_s"]:
        notes.append(f"{listing(link['waiting_for'])} for {link['waited_s']:.1f} s")
    if link["dropped"]:
        notes.append(f"has dropped {listing(link['dropped'])}")
    return {
        "link": link["id"],
        "place": link["place"] or "",
        "phase": link["phase"],
        "round": "" if link["round"] is None else f"{link['round']:,}",
        "waiting for": "; ".join(notes),
    }
