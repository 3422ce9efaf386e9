"""Runs the coordinator: the collector, and the live page if it is wanted."""

import asyncio
import logging
import signal
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from math import inf

from bethemesh.coordinator.collector import Collector
from bethemesh.coordinator.ending import Watch, problem_of
from bethemesh.coordinator.served import ServedCollector
from bethemesh.engines.conclude import conclude
from bethemesh.errors import RunError, links_named
from bethemesh.protocol.broker import Broker
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult, Timing
from bethemesh.runfolder.store import TraceStore
from bethemesh.runfolder.thinning import ThinningStore
from bethemesh.transport.trials import delays_packets

Address = tuple[str, int]
OnReady = Callable[[str | None], None]
"""Called once the broker has taken us, with the live page's address if there is one."""

_POLL_S = 0.05
_UNHURRIED_S = 0.04
_FEW_ROUNDS = 10
_AUDITED_UPDATES = 1_000_000


@asynccontextmanager
async def _coordinator(
    folder: RunFolder, broker: Broker, page: Address | None, on_ready: OnReady, launched: bool
) -> AsyncIterator[tuple[Collector, TraceStore, asyncio.Event]]:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    url: str | None = None
    async with AsyncExitStack() as stack:
        store: TraceStore
        if folder.settings.serve:
            store = stack.enter_context(ThinningStore(folder))
            collector: Collector = ServedCollector(
                folder, store, broker, lambda: on_ready(url), remote=not launched
            )
        else:
            store = stack.enter_context(TraceStore(folder))
            collector = Collector(folder, store, broker, lambda: on_ready(url), not launched)
        if page is not None:
            # Imported here, so that a run without the page needs no web server in memory.
            from bethemesh.pages.live.server import live_page

            url = await stack.enter_async_context(live_page(collector, *page))
        if folder.manifest.broker != "embedded":
            stack.callback(asyncio.create_task(_check_pace(collector)).cancel)
        yield collector, store, stop


async def _check_pace(collector: Collector) -> None:
    """Warn of a broker that slows the rounds. A paced or short run does not feel it."""
    settings, dialer = collector.folder.settings, collector.session.dialer
    if settings.period_s >= _UNHURRIED_S or collector.folder.last_round < _FEW_ROUNDS:
        return
    await collector.connected.wait()
    if await delays_packets(dialer):
        with suppress(RunError):
            collector.folder.add_warning(
                f"The broker at {dialer.node.url} holds small packets back for about 40 ms, which "
                "slows the rounds. In mosquitto.conf, add `set_tcp_nodelay true`."
            )


async def collect(
    folder: RunFolder, broker: Broker, page: Address | None, on_ready: OnReady, patience_s: float
) -> None:
    """Collect until SIGTERM, for a launcher that knows when the run is over."""
    async with _coordinator(folder, broker, page, on_ready, True) as (collector, _, stop):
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
    logging.basicConfig(format="%(message)s")
    logging.getLogger("bethemesh").setLevel(logging.INFO)
    folder.sync()
    async with _coordinator(folder, broker, page, on_ready, False) as (collector, store, stop):
        with folder.room_for_result():
            problem = await _collect_to_the_end(collector, store, stop)
        result = await asyncio.to_thread(_judge, collector, store, problem)
        on_result(result)
        if stay:
            await stop.wait()
        return result


async def oversee_service(
    folder: RunFolder, broker: Broker, page: Address | None, on_ready: OnReady
) -> RunResult:
    """Collect from a served deployment until SIGTERM, and write the result as it then stands."""
    logging.basicConfig(format="%(message)s")
    logging.getLogger("bethemesh").setLevel(logging.INFO)
    (folder.path / "result.json").unlink(missing_ok=True)
    async with _coordinator(folder, broker, page, on_ready, False) as (collector, _, stop):
        await collector.run(stop, inf, inf)
    return conclude(folder, None, Timing())


async def _collect_to_the_end(
    collector: Collector, store: TraceStore, stop: asyncio.Event
) -> str | None:
    """Return why the run is incomplete, if it is."""
    over, watch = asyncio.Event(), Watch(collector)
    patience_s = collector.folder.settings.start_timeout_s
    collecting = asyncio.create_task(collector.run(over, patience_s, patience_s))
    while not (collecting.done() or stop.is_set() or watch.has_ended()):
        await asyncio.wait([collecting], timeout=_POLL_S)
    over.set()
    try:
        await collecting
        store.commit()
        store.save_statuses()
    except RunError as error:
        if not collector.statuses:
            raise
        with suppress(RunError):
            store.commit()
            store.save_statuses()
        return str(error)
    return "The coordinator was stopped." if stop.is_set() else problem_of(collector, store)


def _judge(collector: Collector, store: TraceStore, problem: str | None) -> RunResult:
    """Audit first what the agents' marks cannot vouch for, and then write the result."""
    from bethemesh.checker.audit import audit

    folder, doubled = collector.folder, sorted(collector.roll.doubled)
    is_unmarked = None in store.marks.values()
    if not problem and (is_unmarked or any(e.kind == "resumed" for e in folder.events())):
        checks = audit(folder, _AUDITED_UPDATES, trust=True)
        flaw = next((check.detail for check in checks if check.verdict == "invalid"), None)
        if flaw and doubled:
            problem = (
                f"A duplicate ran for {links_named(doubled)}, from a copy of the agent's journal, "
                f"and the trace fails its audit. {flaw}"
            )
        elif flaw and is_unmarked:
            problem = (
                f"The trace fails its audit. {flaw} An agent of the first release does not say how "
                "it was started: it may have other settings, be a duplicate, or have lost rounds."
            )
        elif flaw:
            folder.add_warning(
                "A restarted agent had lost rounds that it had published, as after a power cut, or "
                "with an old copy of its journal. So the run is not the undisturbed one, and its "
                f"trace fails the audit. {flaw}"
            )
    return conclude(folder, problem, timing_of(folder))


def timing_of(folder: RunFolder) -> Timing:
    """Return the longest handshake and the longest run after one, each on one link's own clock."""
    handshakes: dict[str, float] = {}
    rounds_s = 0.0
    for link, row in folder.rows():
        rounds_s = max(rounds_s, row.time_s - handshakes.setdefault(link, row.time_s))
    return Timing(startup_s=max(handshakes.values(), default=0.0), rounds_s=round(rounds_s, 4))
