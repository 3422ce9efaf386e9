"""`bethemesh queues`"""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from bethemesh.cli.compare import TargetOptions
from bethemesh.cli.flatten import flatten
from bethemesh.cli.network import NetworkOptions
from bethemesh.cli.options import JsonFlag, OutOption, given

if TYPE_CHECKING:
    from bethemesh.experiments.queues import QueueStudy

_LINKS_SHOWN = 10


@flatten
def queues(
    network: NetworkOptions,
    options: TargetOptions,
    algorithm: Annotated[
        str,
        Option(
            "--algorithm", "-a", metavar="NAME", help="bas, bas-clique, bas-neighborhood or jw."
        ),
    ] = "bas",
    warm_start: Annotated[
        bool, Option("--warm-start", help="Start jw from BAS's intensities.")
    ] = False,
    duration: Annotated[
        float | None,
        Option(metavar="T", help="Time to simulate, in packet lengths. [default: by size]"),
    ] = None,
    out: OutOption = None,
    json: JsonFlag = False,
) -> None:
    """Feed links Poisson packets at their target rates, and see whether queues stay bounded."""
    from bethemesh.cli.console import print_json, warn
    from bethemesh.cli.summary import show_network
    from bethemesh.experiments.queues import study_queues

    topology = network.load(options.seed)
    show_network(topology)
    study = study_queues(
        topology, algorithm, duration=duration, out=out, warm_start=warm_start, **given(options)
    )
    if json:
        print_json(study.as_json())
    else:
        _show(study)
    for warning in study.warnings:
        warn(warning)


def _show(study: "QueueStudy") -> None:
    from bethemesh.cli.console import out
    from bethemesh.cli.tables import figures

    longest = sorted(study.links, key=lambda link: -link.mean_queue)[:_LINKS_SHOWN]
    rows = [
        {
            "link": link.id,
            "arrivals": f"{link.arrival_rate:#.4g}",
            "service": f"{link.service_rate:#.4g}",
            "queue": link.stability,
            "mean length": f"{link.mean_queue:,.1f}",
            "at the end": f"{link.final_queue:,}",
            "mean delay": f"{link.mean_delay:,.1f}" if link.mean_queue else "",
        }
        for link in longest
    ]
    out.print(f"\n{study.verdict}\n", style="bold", soft_wrap=True)
    out.print(figures(rows))
    out.print(
        f"\nThe {len(rows)} longest of {len(study.links):,} queues, over {study.duration:,.0f} "
        "packet lengths of time."
    )
    out.print(f"Table and plot: {study.folder}", soft_wrap=True)
