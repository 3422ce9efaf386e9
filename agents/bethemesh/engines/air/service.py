"""The emulated air as a process of its own, which speaks to each link through the broker."""

import asyncio
import signal
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from math import inf
from time import monotonic

from bethemesh.engines.air.emulator import Emulator
from bethemesh.engines.air.physics import Physics
from bethemesh.faults.scenario import Scenario
from bethemesh.protocol.air import Reading, Setting
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.messages import decode, encode
from bethemesh.protocol.settings import RunSettings
from bethemesh.protocol.topics import every_link, topic
from bethemesh.topology.model import Topology
from bethemesh.transport.connection import Identity, Received
from bethemesh.transport.session import Session


class AirService:
    def __init__(
        self,
        run: str,
        broker: Broker,
        topology: Topology,
        settings: RunSettings,
        scenario: Scenario,
    ) -> None:
        self._run, self._settings = run, settings
        self._physics = Physics(topology, settings, scenario)
        self._emulator = Emulator(run, topology.ids, settings, scenario, monotonic())
        self._senders = {topic(run, "radio", link): link for link in topology.ids}
        identity = Identity(f"bethemesh-{run}-air", [(every_link(run, "radio"), 0)])
        self._session = Session(
            broker,
            identity,
            self._on_messages,
            self._on_online,
            client="paho",
            timeout_s=settings.timeout_s,
        )
        self._news = asyncio.Event()
        self._on_ready: Callable[[], None] | None = None

    async def serve(self, on_ready: Callable[[], None]) -> None:
        """Play until SIGTERM. Raise RunError if the broker or ns-3 is lost."""
        self._on_ready, stop = on_ready, asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        playing = asyncio.create_task(self._play())
        playing.add_done_callback(lambda _: stop.set())
        with closing(self._physics):
            try:
                # It is for the agents to say that the broker has been away for too long.
                await self._session.run(stop, self._settings.start_timeout_s, inf)
            finally:
                playing.cancel()
            with suppress(asyncio.CancelledError):
                await playing

    async def _play(self) -> None:
        emulator = self._emulator
        while True:
            self._news.clear()
            if window := emulator.next_window(monotonic()):
                # ns-3 can take seconds, in which waiting links must still get a sign of life.
                got = await asyncio.to_thread(self._physics.play, window)
                self._publish(emulator.played(window, got, monotonic()))
                continue
            wait_s = emulator.wake_at - monotonic()
            with suppress(TimeoutError):
                async with asyncio.timeout(None if wait_s == inf else wait_s):
                    await self._news.wait()

    def _on_online(self, online: bool) -> None:
        self._emulator.set_online(online, monotonic())
        if on_ready := self._on_ready:
            self._on_ready = None
            on_ready()

    def _on_messages(self, received: Received) -> None:
        now, readings = monotonic(), []
        for name, payload in received:
            link = self._senders.get(name)
            if link is not None and (setting := decode(Setting, payload, self._run, link)):
                readings += self._emulator.on_setting(setting, now)
        self._publish(readings)
        self._news.set()

    def _publish(self, readings: Iterable[Reading]) -> None:
        for reading in readings:
            self._session.publish(topic(self._run, "air", reading.link), encode(reading))
        self._session.flush()
