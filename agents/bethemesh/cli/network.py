"""The argument and options of every command that takes a network."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from bethemesh.errors import InputError, quote
from bethemesh.topology.model import Channels, Format, Interference, Topology, Vertices


def _option(*names: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(
        *names,
        help=help,
        metavar=metavar,
        show_default=False,
        rich_help_panel="Reading the network",
    )


@dataclass(frozen=True)
class NetworkOptions:
    topology: Annotated[
        str,
        typer.Argument(
            metavar="TOPOLOGY",
            help="A file, or a generator: star:5, complete:5, ring:8, line:8, tree:15, grid:5x5, "
            "random:20:0.2, geometric:50:0.2.",
        ),
    ]
    vertices: Annotated[
        Vertices | None,
        _option(
            "--vertices",
            help="What the vertices are. Default: radios in the dumps of meshes, else links.",
        ),
    ] = None
    range_m: Annotated[
        float | None,
        _option("--range", metavar="METRES", help="Join vertices that are at most this far apart."),
    ] = None
    interference: Annotated[
        Interference | None,
        _option(
            "--interference",
            help="Links conflict if they share a radio (one-hop, the default), "
            "or also if a third link joins them.",
        ),
    ] = None
    format: Annotated[
        Format | None,
        _option(
            "--format",
            metavar="NAME",
            help="Override what the content suggests: native, edges, adjlist, matrix, positions, "
            "graphml, gml, dimacs, dot, node-link, netjson or meshviewer.",
        ),
    ] = None
    column: Annotated[
        list[str] | None,
        _option(
            "--column",
            metavar="ROLE=NAME",
            help="Name or number the column for id, source, target, x, y, z, lat, lon, rate, "
            "weight, medium, quality or channel. Repeatable. No NAME ignores the role.",
        ),
    ] = None
    link_table: Annotated[
        Path | None,
        _option("--link-table", metavar="FILE", help="A table of each link's rate or weight."),
    ] = None
    sheet: Annotated[
        str | None,
        _option(
            "--sheet",
            "--variable",
            metavar="NAME",
            help="The worksheet, array or list in JSON to read.",
        ),
    ] = None
    encoding: Annotated[
        str | None,
        _option("--encoding", metavar="NAME", help="The code page of old text, such as cp1251."),
    ] = None
    keep_wired: Annotated[
        bool, _option("--keep-wired", help="Keep links that are marked as wired or VPN.")
    ] = False
    threshold: Annotated[
        float | None,
        _option(
            "--threshold",
            metavar="Q",
            help="Keep the edges whose measured quality is Q or above, such as -75 (dBm) or 0.9.",
        ),
    ] = None
    both_ways: Annotated[
        bool, _option("--both-ways", help="Keep only the edges that hold in both directions.")
    ] = False
    sense: Annotated[
        float | None,
        _option(
            "--sense",
            metavar="Q",
            help="Links also conflict if a radio of one hears a radio of the other at Q or "
            "above, such as -82 (dBm) for Wi-Fi.",
        ),
    ] = None
    channels: Annotated[
        Channels | None,
        _option(
            "--channels",
            help="Keep all conflicts (one, the default), those between overlapping Wi-Fi "
            "channels, or those on the same channel (distinct).",
        ),
    ] = None

    def load(self, seed: int = 0) -> Topology:
        from bethemesh.topology.load import load_topology

        return load_topology(
            self.topology,
            vertices=self.vertices,
            range_m=self.range_m,
            interference=self.interference,
            format=self.format,
            columns=dict(map(_role_and_name, self.column or ())),
            link_table=self.link_table,
            sheet=self.sheet,
            encoding=self.encoding,
            keep_wired=self.keep_wired,
            threshold=self.threshold,
            sense=self.sense,
            both_ways=self.both_ways,
            channels=self.channels,
            seed=seed,
        )


def _role_and_name(text: str) -> tuple[str, str]:
    role, equals, name = text.partition("=")
    if not equals:
        raise InputError(f"--column {quote(text)}: write it as ROLE=NAME, such as x=Easting.")
    return role.strip().lower(), name.strip()
