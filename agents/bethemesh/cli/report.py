"""`bethemesh report`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def report(
    run_dir: Annotated[Path, Argument(metavar="RUN_DIR", help="A run's folder.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Where to write. [default: RUN_DIR/report.html]")
    ] = None,
    export: Annotated[
        Path | None,
        Option(metavar="DIR", help="Also save figures as PNG, SVG and PDF, and links as CSV."),
    ] = None,
) -> None:
    """Write a run's verdict, figures, audit and links as one self-contained HTML file."""
    from bethemesh import api
    from bethemesh.cli import console

    console.out.print(f"Report: {api.report(run_dir, out=out, export=export)}", soft_wrap=True)
    if export is not None:
        console.out.print(f"Figures and links.csv: {export}", soft_wrap=True)
