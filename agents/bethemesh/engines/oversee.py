"""Runs the coordinator: the collector, and the live page if it is wanted."""

import asyncio
import signal
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from math import inf
from time import monotonic

from bethemesh.coordinator.collector import Collector
from bethemesh.errors import RunError, listing, quote
from bethemesh.protocol.broker import Broker
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult, Timing
from bethemesh.runfolder.store import TraceStore

Address = tuple[str, int]
OnReady = Callable[[str | None], None]
"""Called once the broker has taken us, with the live page's address if there is one."""

_POLL_S = 0.05


@asynccontextmanager
async def _coordinator(
    folder: RunFolder, broker: Broker, page: Address | None, on_ready: OnReady, agents_leave: bool
) -> AsyncIterator[tuple[Collector, TraceStore, asyncio.Event]]:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    url: str | None = None
    async with AsyncExitStack() as stack:
        store = stack.enter_context(TraceStore(folder))
        collector = Collector(folder, store, broker, lambda: on_ready(url), agents_leave)
        if page is not None:
            # Imported here, so that a run without the page needs no web server in memory.
            from bethemesh.pages.live.server import live_page

            url = await stack.enter_async_context(live_page(collector, *page))
        yield collector, store, stop


async def collect(
    folder: RunFolder, broker: Broker, page: Address | None, on_ready: OnReady, patience_s: float
) -> None:
    """Collect until SIGTERM, for a launcher that knows when the run is over."""
    async with _coordinator(folder, broker, page, on_ready, False) as (collector, _, stop):
        await collector.run(stop, patience_s, inf)


async def oversee(
    folder: RunFolder,
    broker: Broker,
    page: Address | None,
    on_ready: OnReady,
    on_result: Callable[[RunResult], None],
    stay: bool = False,
) -> RunResult:
    """Collect from agents that others started, and write the result once they have all ended.

    With `stay`, go on serving the live page after that, until SIGTERM.
    """
    async with _coordinator(folder, broker, page, on_ready, True) as (collector, store, stop):
        over, patience_s = asyncio.Event(), folder.settings.start_timeout_s
        collecting = asyncio.create_task(collector.run(over, patience_s, patience_s))
        while not (collecting.done() or stop.is_set() or _has_ended(collector)):
            await asyncio.wait([collecting], timeout=_POLL_S)
        over.set()
        try:
            await collecting
            problem = "The coordinator was stopped." if stop.is_set() else _problem(collector)
        except RunError as error:
            if not collector.statuses:
                raise
            problem = str(error)
        store.commit()
        store.save_statuses()

        from bethemesh.verdict.summary import summarize

        result = await asyncio.to_thread(lambda: summarize(folder, problem, _timing(folder)))
        folder.write_result(result)
        on_result(result)
        if stay:
            await stop.wait()
        return result


def _timing(folder: RunFolder) -> Timing:
    """Return the longest handshake and the longest run after one, each on one link's own clock."""
    handshakes: dict[str, float] = {}
    rounds_s = 0.0
    for link, row in folder.rows():
        rounds_s = max(rounds_s, row.time_s - handshakes.setdefault(link, row.time_s))
    return Timing(startup_s=max(handshakes.values(), default=0.0), rounds_s=round(rounds_s, 4))


def _has_ended(collector: Collector) -> bool:
    """Return whether every link is complete, has failed, or has been silent for too long."""
    if len(collector.complete) == len(collector.folder.topology):
        return True
    if collector.online_since is None or not collector.statuses:
        return False
    patience_s = collector.folder.settings.start_timeout_s
    since = max(collector.online_since, min(collector.reported_at.values(), default=0.0))
    for link in collector.folder.topology.ids:
        status = collector.statuses.get(link)
        if link in collector.complete or (
            link in collector.reported_at and status and status.problem
        ):
            continue
        if monotonic() - max(since, collector.reported_at.get(link, 0.0)) < patience_s:
            return False
    return True


def _problem(collector: Collector) -> str | None:
    folder = collector.folder
    failures = [(s.round, s.problem) for s in collector.statuses.values() if s.problem]
    if failures:
        return min(failures, key=lambda failure: ("gave up" in failure[1], failure))[1]
    leavers = {link for e in folder.scenario.events if e.action == "leave" for link in e.link}
    for link in sorted(collector.complete - leavers):
        if (round := collector.statuses[link].round) != folder.last_round:
            return (
                f"Link {quote(link)} finished at round {round:,}, not {folder.last_round:,}. "
                "Give the agents and the coordinator the same algorithm and --rounds."
            )
    lost = [link for link in folder.topology.ids if link not in collector.complete]
    if lost and not (folder.settings.drops_silent and collector.complete):
        return f"No final report came from {listing(lost)}."
    return None
