"""`bethemesh topology`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bethemesh.cli.flatten import flatten
from bethemesh.cli.network import NetworkOptions
from bethemesh.cli.options import JsonFlag


@flatten
def topology(
    network: NetworkOptions,
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Write the conflict graph as .toml or .graphml.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the conflict graph as .png, .pdf or .svg.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Seeds random graphs.")] = 0,
    as_json: JsonFlag = False,
) -> None:
    """Show how a network is read: its links, its conflicts, and what was dropped."""
    from bethemesh.cli.console import out, print_json
    from bethemesh.topology.save import save_topology
    from bethemesh.topology.summary import Summary

    graph = network.load(seed)
    if save is not None:
        save_topology(graph, save, source=network.topology)
    if plot is not None:
        from bethemesh.pages.topology_plot import plot_topology

        plot_topology(graph, plot)
    summary = Summary.of(graph)
    if as_json:
        print_json(summary.as_json())
        return
    out.print(graph.name or "Topology", style="bold", soft_wrap=True)
    for label, text in summary.lines():
        out.print(f"  {label:<16}{text}", soft_wrap=True)
    for notice in graph.notices:
        out.print(f"Note: {notice}", style="yellow", soft_wrap=True)
