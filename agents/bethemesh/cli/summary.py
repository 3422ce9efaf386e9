"""Shows a run in the terminal: its progress, then its result."""

import shlex
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from bethemesh.cli.console import err, out, print_json, warn
from bethemesh.engines.watcher import Watcher
from bethemesh.errors import counted
from bethemesh.runfolder.result import RunResult
from bethemesh.topology.model import Topology
from bethemesh.verdict.wording import findings, headline

_LINKS_SHOWN = 10
_COLOURS = {"converged": "green", "not-converged": "yellow", "incomplete": "red"}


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


def show_result(result: RunResult, as_json: bool, already_said: tuple[str, ...] = ()) -> None:
    if as_json:
        print_json(result.model_dump(mode="json"))
        if result.problem:
            err.print(f"Error: {result.problem}", soft_wrap=True)
    else:
        _describe(result)
    for warning in result.warnings:
        if warning not in already_said:
            warn(warning)
    if not as_json:
        out.print(f"\nSee it: bethemesh report {shlex.quote(result.folder)}", soft_wrap=True)


def _describe(result: RunResult) -> None:
    console = err if result.problem else out
    console.print(
        Text(f"\n{headline(result)}\n", f"bold {_COLOURS[result.status]}"), soft_wrap=True
    )
    messages, timing = result.messages, result.timing
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="bold", no_wrap=True)
    facts.add_column(overflow="fold")
    for subject, sentence in findings(result):
        facts.add_row(subject, sentence)
    if messages.sent:
        counts = (f"{count:,} {name}" for name, count in messages.model_dump().items() if count)
        facts.add_row("Messages", f"{', '.join(counts)}.")
        facts.add_row(
            "Time", f"{timing.startup_s:.2f} s to start, {timing.rounds_s:.2f} s of rounds."
        )
    for note in result.notes:
        facts.add_row("Note", note)
    out.print(facts)
    if result.worst_served is not None:
        out.print()
        out.print(_link_table(result))


def _link_table(result: RunResult) -> Table:
    links = [link for link in result.links if link.y is not None]
    table = Table(box=None, pad_edge=False, caption_justify="left")
    if len(links) > _LINKS_SHOWN:
        table.caption = f"The {_LINKS_SHOWN} worst served of {len(links):,} links."
        links = sorted(links, key=lambda link: link.service_rate)[:_LINKS_SHOWN]
    table.add_column("link", overflow="fold")
    for title in ("intended y", "intensity r", "service rate", "error"):
        table.add_column(title, justify="right")
    for link in links:
        margin = "" if link.half_width is None else f" ± {link.half_width:.2g}"
        numbers = f"{link.y:#.4g}", f"{link.r:#.4g}", f"{link.service_rate:#.4g}{margin}"
        table.add_row(link.id, *numbers, f"{link.relative_error or 0:+z.1%}")
    return table
