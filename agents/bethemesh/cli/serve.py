"""`bethemesh serve`"""

import signal
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from bethemesh.cli.flatten import flatten
from bethemesh.cli.network import NetworkOptions
from bethemesh.cli.options import (
    BrokerOptions,
    BrokersOption,
    ClientOption,
    HistoryOption,
    JsonFlag,
    PageOptions,
    RunOptions,
    SharingOption,
    given,
)
from bethemesh.errors import RunError


@flatten
def serve(
    network: NetworkOptions,
    options: RunOptions,
    connection: BrokerOptions,
    page: PageOptions,
    out: Annotated[
        Path, Option(metavar="DIR", help="A new or empty folder, or the one to resume.")
    ],
    history: HistoryOption = None,
    links_per_process: SharingOption = 1,
    client: ClientOption = "paho",
    brokers: BrokersOption = 1,
    engine: Annotated[str, Option(hidden=True)] = "mqtt",
    json: JsonFlag = False,
) -> None:
    """Keep a network up until it is stopped. The same command resumes it."""
    import logging

    from bethemesh.cli import console
    from bethemesh.cli.summary import ProgressBar, show_network, show_result
    from bethemesh.engines.launch import check_engine
    from bethemesh.engines.mqtt.wiring import Wiring
    from bethemesh.engines.served.folder import begin_or_resume
    from bethemesh.engines.served.serve import serve_folder
    from bethemesh.planning.plan import make_plan
    from bethemesh.protocol.broker import Broker, check_client

    broker = Broker.from_option(**given(connection))
    wiring = Wiring(broker, brokers, check_client(client), page.address)
    chosen = given(options)
    chosen.update(links_per_process=links_per_process, history=history)
    plan = make_plan(network.load(options.seed), **chosen, engine=engine, serve=True)
    check_engine(plan, wiring)
    show_network(plan.topology)
    for warning in plan.warnings:
        console.warn(warning)

    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("bethemesh.serve").setLevel(logging.INFO)
    folder = begin_or_resume(plan, out, broker.url if broker else "embedded", set(chosen))
    result = serve_folder(folder, wiring, ProgressBar("", 1), lambda: bool(signals))
    show_result(result, json, already_said=plan.warnings)
    if result.problem:
        raise Exit(RunError.exit_code)
