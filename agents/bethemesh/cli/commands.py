"""The table of commands. Each imports the library when called, so that --help stays quick."""

from pkgutil import resolve_name
from typing import Annotated

from typer import Exit, Option, Typer

from bethemesh import __version__

_COMMANDS = {
    "run": "run:run",
    "topology": "topology:topology",
    "wifi": "wifi:wifi",
    "report": "report:report",
    "audit": "audit:audit",
    "compare": "compare:compare",
    "sweep": "sweep:sweep",
    "queues": "queues:queues",
    "reproduce": "reproduce:reproduce",
    "agent": "agent:agent",
    "coordinator": "coordinator:coordinator",
    "serve": "serve:serve",
    "status": "status:status",
    "set": "change:set_link",
    "apply": "change:apply",
    "deploy": "deploy:app",
}


def make_app(wanted: str = "") -> Typer:
    """Return every command, or only the one that is `wanted`, since Typer is slow to build each."""
    app = Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for name in [wanted] if wanted in _COMMANDS else _COMMANDS:
        command = resolve_name(f"bethemesh.cli.{_COMMANDS[name]}")
        if isinstance(command, Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bethemesh {__version__}")
        raise Exit


def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Compute CSMA intensities from neighbours' messages alone, and see what links really get."""
