"""HTML for a notebook's cell. It has no script, and takes its text colour from the notebook."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bethemesh.errors import InputError
from bethemesh.pages.layout import lay_out
from bethemesh.pages.shades import RAMP, Scale
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import LinkResult, RunResult
from bethemesh.topology.model import Topology
from bethemesh.topology.summary import Summary
from bethemesh.verdict.wording import findings, statement, warnings_besides

_TONES = {"good": "#1a7f4b", "poor": "#9a6700", "incomplete": "#b42318"}
_LINKS_SHOWN = 10
# A notebook stores each view in its own file.
_MAX_DRAWN = 2000


def topology_html(topology: Topology) -> str:
    facts = [*Summary.of(topology).lines(), *(("Note", each) for each in topology.notices)]
    return _render(topology.name, facts, graph=_graph(topology, [RAMP[1]] * len(topology)))


def result_html(result: RunResult, path: Path) -> str:
    rates = np.array([np.nan if k.y is None else k.service_rate for k in result.links])
    graph = None
    # The result is still worth showing after its folder was deleted.
    with suppress(InputError):
        graph = _graph(RunFolder(path).topology, Scale.of(rates).shades(rates))
    links = sorted((k for k in result.links if k.y is not None), key=lambda k: k.service_rate)
    verdict = statement(result)
    advice = {
        "Likely cause": " ".join(verdict.causes),
        "Try": verdict.command,
        "Without agents": verdict.equal,
    }
    return _render(
        verdict.headline,
        [
            *((line.question, f"{line.reply}. {line.detail}") for line in verdict.lines),
            *((subject, sentence) for subject, sentence in advice.items() if sentence),
            *findings(result),
            *(("Note", note) for note in result.notes),
            *(("Warning", warning) for warning in warnings_besides(result)),
        ],
        badge=(verdict.badge, _TONES[verdict.tone]),
        graph=graph,
        legend="A darker link has a higher service rate.",
        header=["link", "intended y", "intensity r", "service rate", "error", "delivered"],
        rows=list(map(_cells, links[:_LINKS_SHOWN])),
        caption=f"The {_LINKS_SHOWN} worst served of {len(links):,} links."
        * (len(links) > _LINKS_SHOWN),
    )


def table_html(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], warnings: Iterable[str] = ()
) -> str:
    return _render(title, [("Warning", each) for each in warnings], header=header, rows=list(rows))


def _cells(link: LinkResult) -> list[str]:
    numbers = (f"{value:#.4g}" for value in (link.y, link.r, link.service_rate))
    delivered = "" if link.delivered is None else f"{link.delivered:#.3g}"
    return [link.id, *numbers, f"{link.relative_error:+z.1%}", delivered]


def _graph(topology: Topology, colors: Sequence[str]) -> dict[str, Any] | None:
    if not 0 < len(topology) <= _MAX_DRAWN:
        return None
    layout = lay_out(topology)
    return {
        "box": layout.box,
        "radius": layout.radius,
        "lines": layout.points[layout.conflicts].reshape(-1, 4).tolist(),
        "dots": list(zip(topology.ids, layout.points.tolist(), colors, strict=True)),
        "has_labels": layout.fits_labels(topology.ids),
    }


def _render(title: str, facts: Sequence[tuple[str, str]], **parts: Any) -> str:
    absent = {"graph": None, "badge": None, "legend": "", "rows": (), "caption": ""}
    return _templates().get_template("view.html").render(absent | parts, title=title, facts=facts)


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["dark"] = lambda color: int(color[3:5], 16) < 160
    return environment
