"""`bethemesh audit`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from bethemesh.cli.options import JsonFlag

_COLOURS = {"valid": "green", "invalid": "red", "unknown": "yellow"}


def audit(
    run_dir: Annotated[Path, Argument(metavar="RUN_DIR", help="A run's folder.")],
    trust: Annotated[
        bool, Option("--trust", help="Import the module:Class algorithm that the folder names.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Check a run's claims against its trace. Exits 1 if one is invalid."""
    from rich.table import Table
    from rich.text import Text

    from bethemesh import api
    from bethemesh.cli.console import out, print_json

    checks = api.audit(run_dir, trust=trust)
    if json:
        print_json({"format": 1, "checks": [check._asdict() for check in checks]})
    else:
        table = Table.grid(padding=(0, 2))
        for claim, verdict, detail in checks:
            table.add_row(
                Text(verdict, _COLOURS[verdict]), Text.assemble((claim, "bold"), "\n", detail)
            )
        out.print(table)
    if any(check.verdict == "invalid" for check in checks):
        raise Exit(1)
