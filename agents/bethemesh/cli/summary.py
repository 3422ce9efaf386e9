"""Shows a run in the terminal: its progress, then its result."""

import shlex
from collections.abc import Callable
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from bethemesh.cli.console import err, out, print_json, warn
from bethemesh.engines.watcher import Watcher
from bethemesh.errors import counted
from bethemesh.runfolder.result import LinkResult, RunResult
from bethemesh.topology.model import Topology
from bethemesh.verdict.wording import Statement, findings, statement, warnings_besides

_LINKS_SHOWN = 10
_COLOURS = {"good": "green", "poor": "yellow", "incomplete": "red"}


class ProgressBar(Watcher):
    """Drawn on standard error, and only when that is a terminal."""

    def __init__(self, label: str, total: int) -> None:
        self._bar = Progress(
            TextColumn(label, markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            console=err,
            transient=True,
            disable=not err.is_terminal,
            refresh_per_second=4,
        )
        self._task = self._bar.add_task("", total=total)

    def __enter__(self) -> Self:
        if err.is_terminal:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if err.is_terminal:
            self._bar.stop()

    def live_page(self, url: str) -> None:
        err.print(f"Live page: {url}", soft_wrap=True)

    def progress(self, round: int) -> None:
        self._bar.update(self._task, completed=round)


def show_network(topology: Topology, console: Console = err) -> None:
    vertices = f"radios, {topology.interference}" if topology.vertices == "radios" else "links"
    console.print(
        f"{topology.name}: {counted(len(topology), 'link')} and "
        f"{counted(topology.conflict_count, 'conflict')} (vertices taken as {vertices}).",
        soft_wrap=True,
    )
    for notice in topology.notices:
        console.print(f"Note: {notice}", soft_wrap=True)


def show_result(
    result: RunResult, as_json: bool, already_said: tuple[str, ...] = (), command: str = "bethemesh"
) -> None:
    """`command` is how the reader starts bethemesh, for the commands that are suggested."""
    if as_json:
        print_json(result.model_dump(mode="json"))
        if result.problem:
            err.print(f"Error: {result.problem}", soft_wrap=True)
    else:
        _describe(result)
    for warning in result.warnings if as_json else warnings_besides(result):
        if warning not in already_said:
            warn(warning)
    # Last, because the end of the output is what stays on the screen.
    verdict = statement(result, command)
    if not as_json:
        _show_verdict(verdict, err if result.problem else out)
    if verdict.command:
        (err if as_json else out).print(f"Try: {verdict.command}", soft_wrap=True)
    if not as_json:
        out.print(f"See it: {command} report {shlex.quote(result.folder)}", soft_wrap=True)


def _show_verdict(verdict: Statement, console: Console) -> None:
    console.print(Text(f"\n{verdict.headline}\n", f"bold {_COLOURS[verdict.tone]}"), soft_wrap=True)
    for question, reply, tone, detail in verdict.lines:
        answer = f"{reply}.", _COLOURS[tone]
        console.print(Text.assemble((question, "bold"), " ", answer, " ", detail), soft_wrap=True)
    remarks = [("Likely cause", " ".join(verdict.causes)), ("Without agents", verdict.equal)]
    for label, text in remarks:
        if text:
            console.print(Text.assemble((f"{label}: ", "bold"), text), soft_wrap=True)
    if verdict.lines:
        console.print()


def _describe(result: RunResult) -> None:
    if result.worst_served is not None:
        out.print()
        out.print(_link_table(result))
    messages, timing = result.messages, result.timing
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="bold", no_wrap=True)
    facts.add_column(overflow="fold")
    for subject, sentence in findings(result):
        facts.add_row(subject, sentence)
    if messages.sent:
        counts = (f"{count:,} {name}" for name, count in messages.model_dump().items() if count)
        facts.add_row("Messages", f"{', '.join(counts)}.")
        time = f"{timing.startup_s:.2f} s to start, {timing.rounds_s:.2f} s of rounds."
        if timing.virtual:
            time = f"{timing.rounds_s:.3g} s of virtual time, on the simulator's clock."
        if not result.served:
            facts.add_row("Time", time)
    for note in result.notes:
        facts.add_row("Note", note)
    out.print()
    out.print(facts)


def _link_table(result: RunResult) -> Table:
    links = [link for link in result.links if link.y is not None]
    is_played = links[0].delivered is not None
    table = Table(box=None, pad_edge=False, caption_justify="left")
    if len(links) > _LINKS_SHOWN:
        table.caption = f"The {_LINKS_SHOWN} worst served of {len(links):,} links."
        links.sort(key=lambda link: link.service_rate if link.delivered is None else link.delivered)
    table.add_column("link", overflow="fold")
    columns: dict[str, Callable[[LinkResult], str]] = {
        "intends y": lambda link: f"{link.intended:#.4g}",
        "intensity r": lambda link: f"{link.r:z.3f}",
        "measured" if result.evaluation == "measured" else "long run": _rate,
        "error": lambda link: f"{link.relative_error or 0:+z.1%}",
    }
    if is_played and result.evaluation != "measured":
        columns["delivered"] = lambda link: f"{link.delivered:.4f}"
    if is_played:
        columns["longest wait"] = lambda link: f"{link.longest_wait:,.0f}"
    for title in columns:
        table.add_column(title, justify="right")
    for link in links[:_LINKS_SHOWN]:
        table.add_row(link.id, *(cell(link) for cell in columns.values()))
    return table


def _rate(link: LinkResult) -> str:
    margin = "" if link.half_width is None else f" ± {link.half_width:.2g}"
    return f"{link.service_rate:#.4g}{margin}"
