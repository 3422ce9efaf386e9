"""Serves the live page. It is read-only, and costs nothing while no browser is open."""

import asyncio
import errno
import os
import re
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from copy import copy
from ipaddress import ip_address
from pathlib import Path
from time import process_time
from typing import TYPE_CHECKING

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from bethemesh.coordinator.collector import Collector
from bethemesh.errors import InputError, quote
from bethemesh.pages.live.health import Snapshot
from bethemesh.runfolder.folder import RunFolder

if TYPE_CHECKING:
    from bethemesh.pages.live.frames import Frames

_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 3.0
_LAST_FRAME_S = 6.0
_GOODBYE_S = 0.5

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_TYPES = {".js": "text/javascript", ".css": "text/css"}
_ASSETS = {
    path.name: path
    for part in (Path(__file__).parent.parent, Path(__file__).parent)
    for path in (part / "static").iterdir()
    if path.suffix in _TYPES
}


@asynccontextmanager
async def live_page(collector: Collector, host: str, port: int) -> AsyncIterator[str]:
    """Serve the page while the block lasts, and yield its address. Port 0 takes a free one."""
    page = _Page(collector)
    app = web.Application(middlewares=[_only_own_names(host)])
    app.on_response_prepare.append(_add_headers)
    app.router.add_get("/", page.index)
    app.router.add_get("/frames", page.stream, allow_head=False)
    app.router.add_get("/links/{place:[0-9]{1,9}}", page.link)
    app.router.add_get("/metrics", page.metrics)
    app.router.add_get("/static/{name}", _asset)
    runner = web.AppRunner(
        app, access_log=None, handler_cancellation=True, shutdown_timeout=_GOODBYE_S
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            raise _refusal(host, port, error) from None
        shown = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        yield f"http://{f'[{shown}]' if ':' in shown else shown}:{runner.addresses[0][1]}/"
    finally:
        try:
            await page.close()
        finally:
            await runner.cleanup()


def _refusal(host: str, port: int, error: Exception) -> InputError:
    number = getattr(error, "errno", None) or 0
    if number in (errno.EADDRINUSE, errno.EACCES):
        return InputError(
            f"The live page cannot listen on port {port} of {host}: {os.strerror(number)}. "
            "Choose another --dashboard-port, or 0 for a free one."
        )
    return InputError(
        f"The live page cannot listen on {quote(host)}, which is not an address of this machine. "
        "Choose another --dashboard-host."
    )


def is_own_name(name: str, bound: str) -> bool:
    """Return whether a browser may reach the page under this host name.

    Any web site can point its own name at our address (DNS rebinding) and then read the page. So
    only names that no outsider controls will do: addresses, and on a LAN its local names too.
    """
    with suppress(ValueError):
        ip_address(name)
        return True
    if name in ("localhost", bound.lower()):
        return True
    is_private = bound == "localhost"
    with suppress(ValueError):
        is_private = ip_address(bound).is_loopback
    return not is_private and ("." not in name or name.endswith(".local"))


def _only_own_names(bound: str) -> Middleware:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        name = re.sub(r":\d*$", "", request.headers.get("Host", "")).strip("[]").lower()
        if not is_own_name(name, bound):
            raise web.HTTPForbidden(
                text="Open this page by its IP address, or give this name as --dashboard-host.\n"
            )
        return await handler(request)

    return guard


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


async def _asset(request: web.Request) -> web.FileResponse:
    if (path := _ASSETS.get(request.match_info["name"])) is None:
        raise web.HTTPNotFound
    return web.FileResponse(path, headers={"Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8"})


class _Page:
    """Makes one frame for all browsers. Each takes the newest whenever it is ready for one."""

    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._earlier_result = collector.folder.result()
        self._thread = ThreadPoolExecutor(1, "live-page")
        self._browsers: set[asyncio.Event] = set()
        self._frame = b""
        self._frames: tuple[int, Frames] | None = None
        self._pump: asyncio.Task[None] | None = None
        self._is_closed = False

    async def index(self, _: web.Request) -> web.Response:
        page = await self._ask(lambda frames, _: frames.page)
        return web.Response(body=page, content_type="text/html", charset="utf-8")

    async def link(self, request: web.Request) -> web.Response:
        place = int(request.match_info["place"])
        if place >= len(self._collector.folder.topology):
            raise web.HTTPNotFound
        detail = await self._ask(lambda frames, snapshot: frames.link(snapshot, place))
        return web.Response(body=detail, content_type="application/json")

    async def metrics(self, _: web.Request) -> web.Response:
        page = await self._ask(lambda frames, snapshot: frames.metrics.page(snapshot))
        return web.Response(body=page, headers={"Content-Type": _METRICS_TYPE})

    async def stream(self, request: web.Request) -> web.StreamResponse:
        """Send frames as server-sent events, which a browser reconnects to by itself."""
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        has_news = asyncio.Event()
        self._browsers.add(has_news)
        if not self._is_closed and (self._pump is None or self._pump.done()):
            self._pump = asyncio.create_task(self._keep_framing())
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                await response.write(b"retry: 500\n\n")
                while has_news.is_set() or not self._is_closed:
                    await has_news.wait()
                    has_news.clear()
                    await response.write(self._frame)
        finally:
            self._browsers.discard(has_news)
        return response

    async def close(self) -> None:
        """Give open browsers the last state."""
        if self._pump is not None:
            self._pump.cancel()
        if self._browsers:
            last = self._ask(lambda frames, snapshot: frames.frame(snapshot, is_last=True))
            with suppress(TimeoutError):
                self._publish(await asyncio.wait_for(last, _LAST_FRAME_S))
        self._is_closed = True
        self._thread.shutdown(wait=False, cancel_futures=True)

    async def _keep_framing(self) -> None:
        while self._browsers:
            began = process_time()
            self._publish(await self._ask(lambda frames, snapshot: frames.frame(snapshot)))
            # Dear frames come less often, which leaves most of the processor to the run.
            pause_s = 3 * (process_time() - began)
            await asyncio.sleep(min(max(pause_s, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S))

    def _publish(self, frame: bytes) -> None:
        self._frame = b"data: %b\n\n" % frame
        for has_news in self._browsers:
            has_news.set()

    async def _ask(self, work: Callable[["Frames", Snapshot], bytes]) -> bytes:
        if self._is_closed:
            raise web.HTTPServiceUnavailable
        snapshot, edition = Snapshot.of(self._collector), self._collector.edition
        # A copy, since a served network's folder can get another topology meanwhile.
        folder = copy(self._collector.folder)
        return await asyncio.get_running_loop().run_in_executor(
            self._thread, lambda: work(self._frames_of(folder, edition), snapshot)
        )

    def _frames_of(self, folder: RunFolder, edition: int) -> "Frames":
        # Imported in the thread, and only for a browser: the numerical libraries take a second.
        from bethemesh.pages.live.frames import Frames

        if self._frames is None or self._frames[0] != edition:
            self._frames = edition, Frames(folder, self._earlier_result)
        return self._frames[1]
