"""`bethemesh run`"""

import signal
from typing import Annotated

from typer import Context, Exit, Option

from bethemesh.cli.flatten import flatten
from bethemesh.cli.network import NetworkOptions
from bethemesh.cli.options import (
    BrokerOptions,
    BrokersOption,
    ClientOption,
    JsonFlag,
    OutOption,
    PageOptions,
    RunOptions,
    SharingOption,
    TestbedOption,
    given,
)
from bethemesh.errors import RunError

_LONG_SIMULATION = 10_000
"""Updates that take long enough for other work to be worth a process beside them."""


@flatten
def run(
    context: Context,
    network: NetworkOptions,
    options: RunOptions,
    connection: BrokerOptions,
    page: PageOptions,
    engine: Annotated[
        str, Option(metavar="mqtt|sim", help="Real processes and a broker, or virtual time.")
    ] = "mqtt",
    links_per_process: SharingOption = 1,
    client: ClientOption = "paho",
    brokers: BrokersOption = 1,
    testbed: TestbedOption = None,
    out: OutOption = None,
    json: JsonFlag = False,
) -> None:
    """Run an algorithm on a network, and report the rates that its links really get."""
    from bethemesh.cli import console
    from bethemesh.cli.summary import ProgressBar, show_network, show_result
    from bethemesh.engines.launch import Interrupted, launch
    from bethemesh.engines.mqtt.wiring import Wiring
    from bethemesh.planning.plan import make_plan
    from bethemesh.protocol.broker import Broker, check_client

    broker = Broker.from_option(**given(connection))
    wiring = Wiring(broker, brokers, check_client(client), page.address)
    topology = network.load(options.seed)
    bundle = None
    if testbed is not None:
        from bethemesh.deploy.remote.bundle import Bundle

        bundle = Bundle(testbed)
    planner = bundle.plan if bundle else make_plan
    plan = planner(topology, **given(options), engine=engine, links_per_process=links_per_process)
    show_network(topology, console.err if json else console.out)
    for warning in plan.warnings:
        console.warn(warning)

    optimum = None
    updates = len(topology) * plan.last_round
    if engine == "sim" and plan.goal == "utility" and updates >= _LONG_SIMULATION:
        from bethemesh.verdict.yardstick import searching_ahead

        optimum = context.with_resource(searching_ahead(plan.topology, plan.settings.alpha))

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        with ProgressBar("rounds", plan.settings.rounds or 1) as bar:
            if bundle is None:
                early = {"processes": context.obj, "optimum": optimum}
                result = launch(plan, out, **wiring._asdict(), watcher=bar, **early)
            else:
                from bethemesh.deploy.remote.visit import run_on_testbed

                result = run_on_testbed(plan, bundle, out, wiring, bar, console.warn)
    except Interrupted as interruption:
        result = interruption.result
    show_result(result, json, already_said=plan.warnings)
    if result.problem:
        raise Exit(RunError.exit_code)
