"""Listens to a run from a thread of its own, for code that has no event loop."""

import asyncio
import secrets
from collections.abc import Sequence
from contextlib import suppress
from threading import Event, Thread
from time import monotonic
from typing import NamedTuple, Self

from bethemesh.protocol.broker import Broker
from bethemesh.protocol.messages import Report, State, Status, decode
from bethemesh.protocol.topics import every_link, parse
from bethemesh.transport.connection import Identity, Received
from bethemesh.transport.session import Session


class Sighting(NamedTuple):
    at: float
    status: Status
    owes: bool
    """Whether the link holds trace that the coordinator has not yet taken."""

    @property
    def is_stored(self) -> bool:
        return self.status.phase == "done" and not self.owes


class Listener:
    """`with_states`, it learns of each round as the first link begins it."""

    def __init__(
        self,
        broker: Broker,
        run: str,
        patience_s: float,
        outage_s: float,
        with_states: bool = False,
        topics: Sequence[str] = (),
    ) -> None:
        self.round = -1
        """The furthest that any link has come."""
        self.seen: dict[str, Sighting] = {}
        self.payloads: dict[str, bytes] = {}
        """The newest message on each of `topics`."""
        self.online = False
        self.error: Exception | None = None
        self.news = Event()
        """Set whenever one of the above changes."""
        self._run, self._limits = run, (patience_s, outage_s)
        self._topics = topics
        filters = [every_link(run, "trace"), *[every_link(run, "state")] * with_states, *topics]
        identity = Identity(f"bethemesh-status-{secrets.token_hex(4)}", [(f, 0) for f in filters])
        self._session = Session(
            broker, identity, self._on_messages, self._on_online, timeout_s=outage_s
        )
        self._loop, self._over = asyncio.new_event_loop(), asyncio.Event()
        self._thread = Thread(target=self._listen, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        # The loop is closed if the session has already failed.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._over.set)
        self._thread.join()

    def wait(self, seconds: float) -> None:
        """Return at the next news, or after that long. Raise if the broker is lost."""
        self.news.wait(seconds)
        self.news.clear()
        if self.error:
            raise self.error

    def publish(self, topic: str, payload: bytes, retain: bool) -> None:
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._session.publish, topic, payload, 0, retain)

    def _listen(self) -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._session.run(self._over, *self._limits))
        except Exception as error:
            self.error = error
            self.news.set()

    def _on_online(self, online: bool) -> None:
        self.online = online
        self.news.set()

    def _on_messages(self, received: Received) -> None:
        for name, payload in received:
            channel, link = parse(name)
            if name in self._topics:
                self.payloads[name] = payload
            elif channel == "state":
                if state := decode(State, payload, self._run, link):
                    self.round = max(self.round, state.round)
            elif report := decode(Report, payload, self._run, link):
                status, owes = report.status, report.rows or report.events or report.backlog
                self.seen[link] = Sighting(monotonic(), status, bool(owes))
                self.round = max(self.round, status.round)
        self.news.set()
