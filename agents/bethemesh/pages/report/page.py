"""Writes a run's report: one HTML file that needs nothing else."""

import os
from base64 import b64encode
from hashlib import sha256
from pathlib import Path

from markupsafe import Markup

from bethemesh.checker.audit import check_evidence, evidence_of
from bethemesh.errors import InputError
from bethemesh.pages.html import STATIC, TEMPLATES, render
from bethemesh.pages.layout import lay_out
from bethemesh.pages.report.course import course_of
from bethemesh.pages.report.figures import Figures, Plot
from bethemesh.pages.report.tables import (
    key_findings,
    links_csv,
    number,
    scenario_text,
    settings_rows,
)
from bethemesh.pages.report.wifi import wifi_section
from bethemesh.pages.style import UNDATED
from bethemesh.runfolder.folder import RunFolder
from bethemesh.verdict.questions import judged
from bethemesh.verdict.summary import result_of
from bethemesh.verdict.wording import findings, statement, warnings_besides

AUDIT_BUDGET = 30_000

StrPath = str | os.PathLike[str]


def write_report(
    run_dir: StrPath, out: StrPath | None = None, export: StrPath | None = None
) -> Path:
    """Write the report to `out`, or else into the run folder, and return its path.

    The folder `export` gets each figure as PNG, SVG and PDF, and the links as CSV.
    """
    folder = RunFolder(run_dir)
    path = folder.path / "report.html" if out is None else Path(out)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the report is one HTML file. Give --out a name ending in .html.")
    # The audit comes first, because it names the damage in a folder that the rest would trip on.
    evidence = evidence_of(folder)
    checks = check_evidence(evidence, AUDIT_BUDGET)
    result = result_of(folder)
    if tuple(link.id for link in result.links) != folder.topology.ids:
        raise InputError(
            f"{folder.path / 'result.json'} is damaged: its links are not those of topology.toml."
        )
    # A folder from before there were verdicts gets one now, and one that was moved its new path.
    result = judged(folder, result).model_copy(update={"folder": str(folder.path)})
    trace = None if folder.settings.serve else evidence.trace
    course, layout = course_of(folder, result, trace), lay_out(folder.topology)
    figures = Figures(result, course, layout)
    rates, waits, traces = figures.rates(), figures.waits(), figures.traces()
    table, wifi = links_csv(result), wifi_section(folder.path)
    plots: list[Plot] = [*filter(None, [rates, waits, wifi.plot if wifi else None]), *traces]

    if export is None:
        files = {plot.name: plot.files(["svg"]) for plot in plots}
    else:
        files = {plot.name: plot.files(UNDATED) for plot in (figures.graph(), *plots)}
        _save(Path(export, "links.csv"), table, "--export")
        for name, formats in files.items():
            for format, content in formats.items():
                _save(Path(export, f"{name}.{format}"), content, "--export")

    style, script = _asset("base.css", "report.css"), _asset("graph.js", "report.js")
    page = render(
        TEMPLATES / "report.html",
        folder,
        layout,
        result=result,
        verdict=statement(result),
        warnings=warnings_besides(result),
        key_findings=key_findings(result),
        recoveries=[sentence for subject, sentence in findings(result) if subject == "Event"],
        course=course,
        checks=checks,
        settings_rows=settings_rows(folder),
        scenario=scenario_text(folder),
        rates=rates,
        waits=waits,
        traces=traces,
        wifi=wifi,
        images={plot.name: _data_url("image/svg+xml", files[plot.name]["svg"]) for plot in plots},
        csv=_data_url("text/csv", table),
        colors=figures.colors,
        scale=figures.scale,
        scale_name=figures.scale_name,
        number=number,
        style=style,
        script=script,
        policy=(
            f"default-src 'none'; img-src data:; style-src {_digest(style)}; "
            f"script-src {_digest(script)}; base-uri 'none'; form-action 'none'"
        ),
    )
    _save(path, page.encode(), "--out")
    return path


def _asset(*names: str) -> Markup:
    return Markup("\n".join((STATIC / name).read_text(encoding="utf-8") for name in names))


def _digest(source: str) -> str:
    return f"'sha256-{b64encode(sha256(source.encode()).digest()).decode()}'"


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{b64encode(content).decode()}"


def _save(path: Path, content: bytes, option: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another place with {option}."
        ) from None
