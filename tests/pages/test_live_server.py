"""The live page's server, on a finished run's folder."""

import asyncio
import json
import socket
import threading
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
from aiohttp import ClientSession

from bethemesh.errors import InputError
from bethemesh.pages.live import server as live
from bethemesh.pages.live.frames import Frames
from bethemesh.pages.live.server import is_own_name, live_page
from bethemesh.runfolder.folder import RunFolder
from runs import carry_out
from support import command


@pytest.fixture(scope="module")
def collector(tmp_path_factory):
    folder = RunFolder(carry_out(tmp_path_factory.mktemp("run"), "ring:4", rounds=20).folder)
    return SimpleNamespace(
        folder=folder,
        statuses=folder.statuses(),
        reported_at={},
        vanished=set(),
        online_since=0.0,
        edition=0,
    )


@asynccontextmanager
async def client_of(collector):
    async with (
        live_page(collector, "127.0.0.1", 0) as url,
        ClientSession(url, read_bufsize=1 << 22) as client,
    ):
        yield client


async def next_frame(response):
    while not (line := await response.content.readline()).startswith(b"data: "):
        assert line, "the stream ended"
    return json.loads(line.removeprefix(b"data: "))


def test_the_server_gives_only_its_own_pages_and_takes_nothing(collector):
    async def check():
        async with client_of(collector) as client:
            page = await client.get("/")
            assert page.headers["Content-Security-Policy"].startswith("default-src 'none'")
            assert "unsafe" not in page.headers["Content-Security-Policy"]
            known = await (await client.get("/links/0")).json()
            assert [each["place"] for each in known["neighbors"]] == [1, 3]
            for path in ("/links/4", "/links/-1", "/static/..%2Flive.py", "/static/live.html"):
                assert (await client.get(path)).status == 404
            assert (await client.post("/")).status == 405
            for path in ("/", "/frames", "/links/0"):
                assert (await client.get(path, headers={"Host": "other.example"})).status == 403
            for host in ("localhost:9000", "[::1]:9000"):
                assert (await client.get("/", headers={"Host": host})).status == 200

    asyncio.run(check())


@pytest.mark.parametrize(
    ("name", "bound", "is_own"),
    [
        ("localhost", "0.0.0.0", True),
        ("127.0.0.1", "0.0.0.0", True),
        ("coordinator", "0.0.0.0", True),
        ("pi.local", "0.0.0.0", True),
        ("lab.example", "lab.example", True),
        ("other.example", "0.0.0.0", False),
        ("127.0.0.1.other.example", "127.0.0.1", False),
        ("coordinator", "127.0.0.1", False),
        ("pi.local", "localhost", False),
    ],
)
def test_only_names_that_no_outsider_controls_are_answered(name, bound, is_own):
    assert is_own_name(name, bound) == is_own


@pytest.mark.slow
def test_a_browser_that_never_reads_holds_up_neither_others_nor_the_end(collector, monkeypatch):
    padding = "x" * (1 << 20)
    monkeypatch.setattr(Frames, "frame", lambda *_, **__: json.dumps(padding).encode())
    monkeypatch.setattr(live, "_SHORTEST_PAUSE_S", 0.0)

    async def check(stuck):
        async with client_of(collector) as client:
            stream = await client.get("/frames")
            stuck.connect(("127.0.0.1", stream.url.port))
            stuck.sendall(b"GET /frames HTTP/1.1\r\nHost: localhost\r\n\r\n")
            # Far more than the kernel will hold for the one that is stuck.
            for _ in range(20):
                assert await next_frame(stream) == padding

    with socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        asyncio.run(check(stuck))


def test_the_loop_goes_on_while_a_frame_is_made(collector, monkeypatch):
    began, may_end = threading.Event(), threading.Event()

    def slow_frame(*_, **__):
        began.set()
        return json.dumps(may_end.wait(30)).encode()

    monkeypatch.setattr(Frames, "frame", slow_frame)

    async def check():
        async with client_of(collector) as client:
            stream = await client.get("/frames")
            await asyncio.to_thread(began.wait)
            assert (await client.get("/static/live.js")).status == 200
            may_end.set()
            assert await next_frame(stream) is True

    asyncio.run(check())


def test_the_result_of_an_earlier_coordinator_is_not_shown_as_the_verdict(collector):
    async def check():
        async with client_of(collector) as client:
            frame = await next_frame(await client.get("/frames"))
            assert frame["reached"] == [20, 20]
            assert frame["verdict"] is None

    asyncio.run(check())


@pytest.mark.slow
def test_a_port_in_use_is_refused_before_any_agent_starts(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        page = "--dashboard", "--dashboard-port", taken.getsockname()[1]
        done = command("run", "star:3", *page, "--out", tmp_path)
    assert done.returncode == 2
    assert "--dashboard-port" in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_host_that_cannot_be_one_is_named(collector):
    async def check():
        async with live_page(collector, "a..b", 0):
            pass

    with pytest.raises(InputError, match=r'"a\.\.b".*--dashboard-host'):
        asyncio.run(check())
