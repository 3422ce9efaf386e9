"""`bethemesh coordinator`"""

from typing import Annotated

from typer import Exit, Option

from bethemesh.cli.flatten import flatten
from bethemesh.cli.network import NetworkOptions
from bethemesh.cli.options import (
    BrokerOptions,
    JsonFlag,
    OutOption,
    PageOptions,
    RunIdOption,
    RunOptions,
    external_broker,
    given,
)
from bethemesh.errors import RunError


@flatten
def coordinator(
    network: NetworkOptions,
    options: RunOptions,
    connection: BrokerOptions,
    page: PageOptions,
    run_id: RunIdOption = "default",
    stay: Annotated[
        bool, Option("--stay", help="Keep serving the live page after the summary.")
    ] = False,
    out: OutOption = None,
    json: JsonFlag = False,
) -> None:
    """Collect the traces of agents that were started by hand, with the same settings."""
    from bethemesh.agent.loop import run_loop
    from bethemesh.cli.console import err
    from bethemesh.cli.summary import show_result
    from bethemesh.engines.oversee import oversee
    from bethemesh.planning.plan import plan_on_radios
    from bethemesh.protocol.topics import check_run_id

    broker = external_broker(connection)
    plan = plan_on_radios(
        network.load(options.seed), **given(options), start_timeout=options.timeout
    )
    folder = plan.new_or_resumed_folder(out, broker.url, check_run_id(run_id))

    def announce(url: str | None) -> None:
        err.print(f"Collecting run {run_id} from {broker.url} into {folder.path}.", soft_wrap=True)
        if url:
            err.print(f"Live page: {url}", soft_wrap=True)

    try:
        result = run_loop(
            oversee(folder, broker, page.address, announce, lambda r: show_result(r, json), stay)
        )
    except RunError:
        folder.discard_if_empty()
        raise
    if result.problem:
        raise Exit(RunError.exit_code)
