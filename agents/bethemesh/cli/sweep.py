"""`bethemesh sweep`"""

import signal
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bethemesh.cli.flatten import flatten
from bethemesh.cli.network import NetworkOptions
from bethemesh.cli.options import BrokerOptions, JsonFlag, RunOptions, TestbedOption, given
from bethemesh.errors import RunError

_JSON_NAMES = {"ci_low": "low", "ci_high": "high"}


@dataclass(frozen=True)
class SweptNetwork(NetworkOptions):
    topology: Annotated[
        str,
        Argument(
            metavar="[TOPOLOGY]",
            show_default=False,
            help="A file or a generator, as for run. Leave it out if you vary the topology.",
        ),
    ] = ""


@flatten
def sweep(
    network: SweptNetwork,
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME=A,B,C",
            help="An axis of the grid: topology, faults, a setting such as beta, a fault of the "
            "network such as loss, or an event's field such as event.for_s. Repeatable.",
        ),
    ],
    options: RunOptions,
    connection: BrokerOptions,
    seeds: Annotated[int, Option(metavar="N", min=1, help="Runs at each point, from --seed.")] = 5,
    engine: Annotated[
        str | None,
        Option(
            metavar="sim|mqtt",
            help="What carries out each run. [default: sim; mqtt with --broker or --testbed]",
        ),
    ] = None,
    jobs: Annotated[
        int | None, Option(metavar="N", min=1, help="Runs at a time. [default: cores; 1 for mqtt]")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    testbed: TestbedOption = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A new folder, or an earlier sweep's to resume.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Run a grid of settings and seeds into one table with confidence intervals, and a plot."""
    from rich.table import Column, Table

    from bethemesh.api import sweeps
    from bethemesh.cli import console
    from bethemesh.cli.summary import ProgressBar
    from bethemesh.experiments.sweep_axes import parse_axes

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    settings = given(options) | given(connection)
    if engine:
        settings["engine"] = engine
    bars: list[ProgressBar] = []
    with ExitStack() as stack:

        def progress(done: int, total: int) -> None:
            if not bars:
                bars.append(stack.enter_context(ProgressBar("runs", total)))
            bars[0].progress(done)

        try:
            result = sweeps.sweep(
                network.topology or None,
                parse_axes(vary),
                seeds=seeds,
                jobs=jobs,
                scheduler=scheduler,
                testbed=testbed,
                out=out,
                reader=lambda source, seed: replace(network, topology=source).load(seed),
                progress=progress,
                warn=console.warn,
                **settings,
            )
        except KeyboardInterrupt as interruption:
            raise RunError(f"Interrupted. {interruption}".strip()) from None

    if json:
        rows = [{_JSON_NAMES.get(k, k): v for k, v in row.items()} for row in result.table]
        console.print_json({"format": 1, "folder": str(result.folder), "table": rows})
        return
    header, cells = result.summary()
    # The measures may wrap, but a setting such as an algorithm's name stays in one piece.
    axes = header.index("converged")
    columns = (Column(name, overflow="fold", no_wrap=k < axes) for k, name in enumerate(header))
    shown = Table(*columns, box=None, pad_edge=False)
    for row in cells:
        shown.add_row(*row)
    console.out.print(shown)
    console.out.print(
        f"\nWrote table.csv, runs.csv and sweep.png in {result.folder}", soft_wrap=True
    )
