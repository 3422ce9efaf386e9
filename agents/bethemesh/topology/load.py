"""`load_topology`: from whatever the user has to a conflict graph."""

import gc
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from bethemesh.errors import InputError, quote, suggestion
from bethemesh.topology.cells.attributes import from_networkx
from bethemesh.topology.cells.columns import ROLES
from bethemesh.topology.cells.files import read_bytes
from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import Table
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.generators import GENERATORS, generate
from bethemesh.topology.interference import build
from bethemesh.topology.limits import check_demands, printable
from bethemesh.topology.model import Channels, Format, Interference, Topology, Vertices
from bethemesh.topology.prefixes import drop_attached
from bethemesh.topology.readers import tabular, text_table, xlsx
from bethemesh.topology.readers.formats import reader_of
from bethemesh.topology.readers.link_table import with_demands
from bethemesh.topology.readers.networkx_graph import read_graph
from bethemesh.topology.save import to_networkx

if TYPE_CHECKING:
    from networkx import Graph


def load_topology(
    source: "str | os.PathLike[str] | Graph[Any]",
    *,
    vertices: Vertices | None = None,
    range_m: float | None = None,
    interference: Interference | None = None,
    format: Format | None = None,
    columns: Mapping[str, str | int] | None = None,
    link_table: str | os.PathLike[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    keep_wired: bool = False,
    threshold: float | None = None,
    sense: float | None = None,
    both_ways: bool = False,
    channels: Channels | None = None,
    seed: int = 0,
) -> Topology:
    """Return the conflict graph of a file, a generator such as "grid:5x5", or a networkx graph.

    The result has at least one link, unique printable ids, symmetric conflicts, rates in (0, 1)
    and finite positive weights. Its `notices` say what was dropped or assumed.

    Args:
        vertices: What the source's vertices are. The formats of meshes default to "radios".
        range_m: Also join vertices that are at most this many metres apart.
        interference: Which links of radios conflict: those that share a radio ("one-hop", the
            default), or also those that a third link joins ("two-hop").
        format: Overrides what the content suggests.
        columns: The column or attribute for a role, as in `{"id": "mac", "x": 2}`. Numbers count
            from 1, and "" ignores the role.
        link_table: A table of links with their rates or weights, which replace the source's.
        sheet: The worksheet, array or list in JSON to read.
        encoding: The encoding of text without a byte-order mark.
        keep_wired: Keep links that are marked as wired or VPN.
        threshold: Keep the edges whose mean link quality is at least this, in either direction.
        sense: Links of radios also conflict if a radio of one hears a radio of the other at this
            link quality or above.
        both_ways: Keep only the edges that hold in both directions.
        channels: Keep only the conflicts between overlapping Wi-Fi channels ("wifi") or on the
            same channel ("distinct"). With "one", all links share a channel.
        seed: Seeds the random generators.

    Raises:
        InputError: If the source is unreadable, ambiguous or past a limit.
    """
    named = {role: str(name) for role, name in (columns or {}).items()}
    _check_options(vertices, range_m, interference, format, named, channels)
    threshold, sense = _level("--threshold", threshold), _level("--sense", sense)
    for_table = {r: named.pop(r) for r in ("rate", "weight") if link_table and named.get(r)}
    name = printable(os.fspath(source)) if isinstance(source, str | os.PathLike) else "the graph"
    reading = Reading(name, vertices, range_m, format, named, sheet, encoding, keep_wired)
    reading = replace(
        reading, threshold=threshold, sense=sense, both_ways=both_ways, channels=channels
    )
    rate_column = ""
    with _collector_paused():
        found = _read(source, reading, seed)
        if isinstance(found, Topology):
            topology = _reinterpret(found, reading, interference)
        else:
            drop_attached(found)
            topology = build(found, interference or "one-hop")
            rate_column = "" if link_table else found.rate_column
    if link_table is not None:
        name = printable(os.fspath(link_table))
        file = Source(read_bytes(link_table), Reading(name, encoding=encoding), [*topology.notices])
        table = xlsx.read(file) if xlsx.recognises(file) else text_table.read(file)
        topology = with_demands(replace(topology, notices=tuple(file.notices)), table, for_table)
    check_demands(name, topology, rate_column)
    return topology


def _check_options(
    vertices: str | None,
    range_m: object,
    interference: str | None,
    format: str | None,
    columns: Mapping[str, str],
    channels: str | None,
) -> None:
    choices = [
        ("--vertices", vertices, get_args(Vertices)),
        ("--interference", interference, get_args(Interference)),
        ("--format", format, get_args(Format)),
        ("--channels", channels, get_args(Channels)),
        *(("--column", role, ROLES) for role in columns),
    ]
    for option, value, valid in choices:
        if value is not None and value not in valid:
            raise InputError(f"{option}: {quote(value)} is not known. {suggestion(value, valid)}")
    if range_m is not None and not (isinstance(range_m, Real) and 0 < float(range_m) < math.inf):
        raise InputError(f"--range: {range_m!r} is not a distance. Give metres, above 0.")


def _level(option: str, value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{option}: {value!r} is not a link quality. Give a number, such as -82.")
    return float(value)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Spare the cycle collector from scanning, again and again, rows that hold no cycles."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _read(source: Any, reading: Reading, seed: int) -> Draft | Topology:
    if not isinstance(source, str | os.PathLike):
        import networkx as nx

        if not isinstance(source, nx.Graph):
            raise InputError(
                f"A topology cannot be read from a value of type {type(source).__name__}. "
                "Give a path, a generator such as grid:5x5, or a networkx graph."
            )
        return read_graph(source, reading)
    if isinstance(source, str):
        kind, colon, _ = source.lower().partition(":")
        if (colon or kind in GENERATORS) and not os.path.lexists(source):
            if kind in GENERATORS:
                return generate(source, reading, seed)
            if source[len(kind) :].startswith("://"):
                raise reading.error("addresses are not fetched. Download it, and give the file.")
            if kind.isalpha():
                raise reading.error(f"no such file or generator. {suggestion(kind, GENERATORS)}")

    file = Source(read_bytes(source), reading)
    found = reader_of(file).read(file)
    if isinstance(found, Table):
        found = tabular.read_table(found, reading)
    if isinstance(found, Topology):
        return replace(found, notices=(*file.notices, *found.notices))
    found.notices[:0] = file.notices
    found.name = found.name or Path(os.fspath(source).removesuffix(".gz")).stem
    return found


def _reinterpret(saved: Topology, reading: Reading, interference: Interference | None) -> Topology:
    """Apply the reading options to a conflict graph that was saved."""
    same_sense = reading.sense in (None, saved.sense)
    as_measured = reading.threshold is None and same_sense and not reading.both_ways
    if not as_measured or reading.channels not in (None, "one"):
        raise reading.error(
            "a saved conflict graph keeps no measurements or channels. To apply --threshold, "
            "--sense, --both-ways or --channels, read the original network."
        )
    if saved.vertices == "radios":
        if reading.range_m is None and interference in (None, saved.interference):
            return saved
        raise reading.error(
            f"its conflicts were already derived from radios, with {saved.interference} "
            "interference. To change --range or --interference, read the original network."
        )
    as_saved = reading.vertices != "radios" and interference != "two-hop"
    if as_saved and reading.range_m is None:
        return saved
    draft = from_networkx(to_networkx(saved), replace(reading, columns={}))
    draft.notices[:0] = saved.notices
    return build(draft, interference or "one-hop")
