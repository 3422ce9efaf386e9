"""The report's numbers and settings as rows, and its links as CSV."""

import csv
import re
from io import StringIO

import tomli_w

from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult
from bethemesh.runfolder.spreadsheet import safe_cell
from bethemesh.verdict.wording import findings

_CSV_HEADER = (
    "link",
    "neighbors",
    "weight",
    "y",
    "r",
    "service_rate",
    "half_width",
    "relative_error",
    "delivered",
    "longest_wait",
)


def number(value: float | None, form: str = "#.4g") -> str:
    return "–" if value is None else format(value, form).replace("-", "−").removesuffix(".")


def key_findings(result: RunResult) -> list[tuple[str, str, str]]:
    """Return (subject, a figure to set large, sentence), without the findings about events."""
    rates = [link.service_rate for link in result.links if link.y is not None]
    if not rates:
        return []
    figures = {
        "Total rate": number(sum(rates), ".4g"),
        "Worst error": number(result.worst_error, ".1%"),
        "Worst served": number(min(rates), ".4g"),
        "Utility": "−∞" if result.utility is None else f"{result.utility:.5g}",
    }
    tiles = []
    for subject, sentence in findings(result):
        figure = figures.get(subject, "")
        # What is set large need not open the sentence too.
        rest = re.sub(rf"^{re.escape(figure)}([.:,] |\.$)", "", sentence)
        if subject == "Utility":
            figure, rest = (re.sub(r"(?<!\w)-(?=\d)", "−", text) for text in (figure, rest))
            if result.optimum is None:
                rest = f"The optimum was not computed. {rest}"
        if subject != "Event":
            tiles.append((subject, figure, rest[:1].upper() + rest[1:]))
    return tiles


def settings_rows(folder: RunFolder) -> list[tuple[str, str]]:
    """Return each setting that has a value, under the name of its option."""
    manifest, topology = folder.manifest, folder.topology
    values = {
        "started": manifest.created,
        "vertices": topology.vertices,
        "interference": topology.interference if topology.vertices == "radios" else None,
        **manifest.settings.model_dump(),
        "broker": manifest.broker,
    }
    return [
        (name.replace("_", "-"), f"{value:.12g}" if isinstance(value, float) else str(value))
        for name, value in values.items()
        if value is not None and value is not False and name != "not_before"
    ]


def scenario_text(folder: RunFolder) -> str:
    """Return the fault scenario as TOML, or "" if the run had none."""
    table = {key: value for key, value in folder.scenario.as_table().items() if key != "format"}
    return tomli_w.dumps(table)


def links_csv(result: RunResult) -> bytes:
    text = StringIO()
    writer = csv.writer(text)
    writer.writerow(_CSV_HEADER)
    for link in result.links:
        values = link.y, link.r, link.service_rate, link.half_width, link.relative_error
        cells = (
            link.id,
            len(link.neighbors),
            link.weight,
            *values,
            link.delivered,
            link.longest_wait,
        )
        writer.writerow(map(safe_cell, cells))
    return text.getvalue().encode()
