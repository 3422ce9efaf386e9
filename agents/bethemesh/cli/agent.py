"""`bethemesh agent`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from bethemesh.cli.flatten import flatten
from bethemesh.cli.options import (
    BrokerOptions,
    ClientOption,
    RadioOption,
    RuleOptions,
    RunIdOption,
    external_broker,
    given,
)
from bethemesh.errors import InputError


@flatten
def agent(
    options: RuleOptions,
    connection: BrokerOptions,
    link: Annotated[str | None, Option("--link", "--id", metavar="ID", help="This link.")] = None,
    neighbor: Annotated[
        list[str] | None, Option(metavar="ID", help="A link that it conflicts with. Repeatable.")
    ] = None,
    weight: Annotated[float, Option(metavar="W", help="The factor on its utility.")] = 1.0,
    radio: RadioOption = None,
    run_id: RunIdOption = "default",
    state_dir: Annotated[
        Path | None,
        Option(metavar="DIR", help="For its journal. [default: ~/.local/state/bethemesh]"),
    ] = None,
    fresh: Annotated[
        bool,
        Option("--fresh", help="Start from round 0, and discard the journal of these options."),
    ] = False,
    client: ClientOption = "paho",
    config: Annotated[
        Path | None, Option(metavar="FILE", help="Take all settings from this JSON file instead.")
    ] = None,
) -> None:
    """Start one link's agent by hand. Agents and the coordinator may start in any order."""
    from bethemesh.agent.config import HostConfig, read_host_config
    from bethemesh.agent.standalone import serve

    if config is not None:
        stored = read_host_config(config)
        serve(stored.model_copy(update={"radio": radio}) if radio else stored, fresh=fresh)
    elif link is None:
        raise InputError("Name the link with --link ID, or give --config FILE.")
    else:
        broker = external_broker(connection)
        settings = {"client": client, "radio": radio, **given(options)}
        own = HostConfig.by_hand(
            run_id, broker, link, neighbor or [], weight, state_dir, **settings
        )
        serve(own, fresh=fresh)
