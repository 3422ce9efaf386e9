"""`bethemesh deploy`"""

import shlex
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option, Typer

from bethemesh.cli.flatten import flatten
from bethemesh.cli.network import NetworkOptions
from bethemesh.cli.options import (
    HistoryOption,
    OutOption,
    RadioOption,
    RunOptions,
    SharingOption,
    given,
)
from bethemesh.errors import InputError, links_named

if TYPE_CHECKING:
    from bethemesh.planning.plan import Plan

app = Typer(no_args_is_help=True, help="Write what runs a network in containers or on a testbed.")

ServeFlag = Annotated[
    bool, Option("--serve", help="Keep the network up until it is stopped, and let it be changed.")
]


@app.command()
@flatten
def compose(
    network: NetworkOptions,
    options: RunOptions,
    links_per_process: SharingOption = 1,
    serve: ServeFlag = False,
    history: HistoryOption = None,
    out: OutOption = None,
) -> None:
    """Write a Compose project with a container for each link.

    Lock-step rounds are paced for watching unless you give --period, and --timeout is 300 s.
    """
    from bethemesh.deploy.writers.compose import WATCHABLE_PERIOD_S, write_project
    from bethemesh.runfolder.folder import new_run_id

    pace = {"period": WATCHABLE_PERIOD_S} if options.mode != "async" and not serve else {}
    plan = _plan(network, options, serve, history, links_per_process=links_per_process, **pace)
    folder = out or Path("runs", f"compose-{new_run_id()}")
    write_project(plan, folder)
    print(f"Start it: cd {shlex.quote(str(folder))} && docker-compose up{' -d' * serve}")
    if serve:
        print(f"Watch it: bethemesh status {shlex.quote(str(folder))}")


@app.command()
@flatten
def pi(
    network: NetworkOptions,
    inventory: Annotated[
        Path,
        Option("--inventory", "-i", metavar="FILE", help="Ansible's, with one host in [broker]."),
    ],
    options: RunOptions,
    links_per_process: SharingOption = 1,
    serve: ServeFlag = False,
    history: HistoryOption = None,
    radio: RadioOption = None,
    port: Annotated[int, Option(metavar="N", min=1024, max=65535, help="The broker's.")] = 8883,
    broker: Annotated[
        list[str] | None,
        Option(metavar="URL", help="Use your own broker. Repeat it for the nodes of a cluster."),
    ] = None,
    ca_file: Annotated[
        Path | None, Option(metavar="FILE", help="The CA of that broker, if hosts lack it.")
    ] = None,
    out: OutOption = None,
) -> None:
    """Write a bundle for each host of a testbed, and the playbook that installs them.

    In lock step, --timeout is 300 s unless you give it.
    """
    from bethemesh.cli.console import err
    from bethemesh.deploy.writers.inventory import read_inventory
    from bethemesh.deploy.writers.testbed import Testbed
    from bethemesh.protocol.broker import Broker
    from bethemesh.runfolder.folder import new_run_id

    plan = _plan(
        network, options, serve, history, links_per_process=links_per_process, on_radios=True
    )
    run = new_run_id()
    if (cluster := Broker.from_option(broker or (), ca_file=ca_file)) is None and ca_file:
        raise InputError("--ca-file is for your own --broker. Otherwise a bundle makes its own CA.")
    hosts = read_inventory(inventory, plan.topology.ids, needs_broker=cluster is None)
    testbed = Testbed(plan, hosts, run, port, radio, cluster)
    where = cluster.url if cluster else f"{hosts.broker}, at {hosts.address}"
    err.print(f"Broker: {where}. Coordinator: {hosts.coordinator}.")
    for host, links in testbed.placement.items():
        err.print(f"{host}: {links_named(links) if links else 'no links'}", soft_wrap=True)
    folder = out or Path("runs", f"testbed-{run}")
    with err.status("Fetching wheels"):
        testbed.write(folder)
    playbook = ["ansible-playbook", "-i", str(inventory), str(folder / "playbook.yml")]
    if cluster:
        print(f"First load the users and the ACL in {folder / 'broker'} into your broker.")
    print(f"Start it: {shlex.join(playbook)}")
    print(f"Watch it: bethemesh status {shlex.quote(str(folder))}")
    if not (cluster or serve):
        print(f"Run another on it: bethemesh run TOPOLOGY --testbed {shlex.quote(str(folder))}")


@app.command(hidden=True)
def coordinator(config: Path, in_container: bool = False) -> None:
    """What a deployment's coordinator service runs."""
    from bethemesh.cli.summary import show_result
    from bethemesh.deploy.runtime.coordinator import coordinate

    # Someone who has only Docker reaches bethemesh through the coordinator's container.
    command = "docker-compose exec coordinator bethemesh" if in_container else "bethemesh"
    coordinate(config, in_container, partial(show_result, as_json=False, command=command))


def _plan(
    network: NetworkOptions,
    options: RunOptions,
    serve: bool,
    history: float | None,
    **defaults: Any,
) -> "Plan":
    from bethemesh.cli.console import warn
    from bethemesh.cli.summary import show_network
    from bethemesh.deploy.deployment import plan_deployment

    if history is not None and not serve:
        raise InputError("--history is for --serve. A run with an end keeps its whole trace.")
    chosen: dict[str, Any] = defaults | given(options) | {"serve": serve, "history": history}
    plan = plan_deployment(network.load(options.seed), **chosen)
    show_network(plan.topology)
    for warning in plan.warnings:
        warn(warning)
    return plan
