"""The command line. Commands import the library when called, so that --help stays quick."""

import atexit
import gc
import sys
from io import TextIOWrapper
from typing import Annotated

import typer

from bethemesh import __version__
from bethemesh.cli import (
    agent,
    audit,
    change,
    compare,
    coordinator,
    deploy,
    queues,
    report,
    reproduce,
    run,
    serve,
    status,
    sweep,
    topology,
    wifi,
)
from bethemesh.errors import BethemeshError, RunError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bethemesh {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Compute CSMA intensities from neighbours' messages alone, and see what links really get."""


for _command in (
    run.run,
    topology.topology,
    wifi.wifi,
    report.report,
    audit.audit,
    compare.compare,
    sweep.sweep,
    queues.queues,
    reproduce.reproduce,
    agent.agent,
    coordinator.coordinator,
    serve.serve,
    status.status,
):
    app.command()(_command)
app.command("set")(change.set_link)
app.command()(change.apply)
app.add_typer(deploy.app, name="deploy")


def main() -> None:
    # Looking for cycles takes a fifth of the time of our imports, and half a second at the exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, TextIOWrapper):
        # A link's id may be in any script, and the terminal in any code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="bethemesh")
    except BethemeshError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except ModuleNotFoundError as error:
        if sys.platform != "win32":
            raise
        sys.exit(f"Error: Windows has no {error.name}. Use WSL, or docker-compose up.")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"Error: {place}{error.strerror or error}.", file=sys.stderr)
        sys.exit(RunError.exit_code)
