"""One MQTT connection, whichever client library carries it."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple, TypeVar

from bethemesh.errors import RunError, quote
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.password import PASSWORD_VARIABLE, read_password

KEEPALIVE_S = 15

# AWS IoT hangs up on a SUBSCRIBE with more, and takes only 50 in all. nats-server stores all of a
# client's subscriptions anew after each SUBSCRIBE, so one with very many must send them in few.
_FEW_FILTERS, _MANY_FILTERS = 8, 1000

Received = list[tuple[str, bytes]]
"""The topics and payloads that one wake-up brought."""
Filters = Sequence[tuple[str, int]]
"""Topic filters, each with its QoS."""

T = TypeVar("T")


class Identity(NamedTuple):
    """Who connects, and what it wants to hear."""

    client_id: str
    subscriptions: Filters = ()
    will: tuple[str, bytes] | None = None
    node: int = 0
    """The node of a cluster to try first, counted round and round."""


class ClientIdError(RunError):
    """The broker does not take this client id."""


class Connection(ABC):
    """Call `open`, then `deliver_to`. It is used once, and ends with `close` or `abort`."""

    def __init__(self, broker: Broker, identity: Identity) -> None:
        self.broker = broker
        self.ended: asyncio.Future[Exception | None] = asyncio.get_running_loop().create_future()
        """Done once the connection is gone. It holds what the receiver raised, if that was why."""
        self._identity = identity
        self._password = None if broker.username is None else read_password(broker.password_file)
        self._received: Received = []
        self._receiver: Callable[[Received], None] | None = None

    async def open(self) -> None:
        """Connect and subscribe. An OSError is worth another try, and a RunError is not."""
        try:
            if refusal := await self._connect():
                raise self._refusal(refusal)
            await self._subscribe_all(self._identity.subscriptions)
        except BaseException:
            self.abort()
            raise

    async def resubscribe(self, filters: Filters) -> None:
        """Change the subscriptions. If that fails the connection ends, and the next says why."""
        before, self._identity = self._identity, self._identity._replace(subscriptions=filters)
        had, wanted = dict(before.subscriptions), dict(filters)
        try:
            await self._subscribe_all([each for each in filters if each[0] not in had])
            for name in had.keys() - wanted.keys():
                await self._unless_lost(self._unsubscribe(name))
        except (OSError, RunError):
            self.abort()

    def deliver_to(self, receiver: Callable[[Received], None]) -> None:
        """Start handing over messages, first those that came while we subscribed."""
        self._receiver = receiver
        self._hand_over()

    async def answers(self, within_s: float) -> bool:
        """Return whether the broker answers, which it does after all that we sent before."""
        asking = asyncio.ensure_future(self._ping())
        try:
            # The second wait is for a process that was stopped, and has yet to read the answer.
            for wait_s in (within_s, 0.05):
                if await self._first_of(asking, wait_s):
                    break
            return asking.done() and asking.exception() is None
        finally:
            asking.cancel()

    @abstractmethod
    def publish(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> None:
        """Queue a message, in order. It may wait for `flush`."""

    @abstractmethod
    def flush(self) -> None:
        """Send what is queued."""

    @abstractmethod
    async def close(self) -> None:
        """Send what is queued and say goodbye, so that the broker publishes no will."""

    @abstractmethod
    def abort(self) -> None:
        """Drop the connection without a word."""

    @abstractmethod
    async def _connect(self) -> str | None:
        """Return the broker's reason if it refuses us."""

    @abstractmethod
    async def _subscribe(self, filters: Filters) -> list[bool]:
        """Return whether each filter was granted."""

    @abstractmethod
    async def _unsubscribe(self, name: str) -> None: ...

    @abstractmethod
    async def _ping(self) -> None:
        """Return when the broker has answered a request that changes nothing."""

    async def _subscribe_all(self, wanted: Filters) -> None:
        size = _FEW_FILTERS if len(wanted) <= _FEW_FILTERS**2 else _MANY_FILTERS
        for first in range(0, len(wanted), size):
            denied = await self._denied(wanted[first : first + size])
            # A broker that cannot store messages refuses QoS 1 just as an ACL would.
            if denied and (denied := await self._denied([(name, 0) for name in denied])):
                raise RunError(f"The ACL of the broker at {self.broker.url} denies {denied[0]}.")

    async def _denied(self, filters: Filters) -> list[str]:
        granted = await self._unless_lost(self._subscribe(filters))
        return [name for (name, _), is_ours in zip(filters, granted, strict=False) if not is_ours]

    async def _unless_lost(self, request: Awaitable[T]) -> T:
        answer = asyncio.ensure_future(request)
        try:
            await self._first_of(answer, None)
            if not answer.done():
                raise ConnectionResetError("it hung up without an MQTT answer")
            return answer.result()
        finally:
            answer.cancel()

    async def _first_of(self, answer: asyncio.Future[T], timeout_s: float | None) -> bool:
        """Wait for the answer or the connection's end, and return whether either came."""
        either = (answer, self.ended)
        done, _ = await asyncio.wait(either, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
        return bool(done)

    def _hand_over(self) -> None:
        if self._received and self._receiver is not None:
            received = self._received.copy()
            self._received.clear()
            try:
                self._receiver(received)
            except Exception as error:
                # The event loop would only log this. It belongs to whoever awaits the connection.
                self._end(error)
                self.abort()

    def _end(self, error: Exception | None = None) -> None:
        self._receiver = None
        if not self.ended.done():
            self.ended.set_result(error)

    def _refusal(self, reason: str) -> Exception:
        if reason == "Server unavailable":
            return ConnectionRefusedError("it says that it is unavailable")
        refused, user = f"The broker at {self.broker.url} refused us", self.broker.username
        if reason == "Client identifier not valid":
            return ClientIdError(
                f"{refused}: it does not allow the client id {self._identity.client_id}. "
                "Let it take ids that begin with bethemesh."
            )
        advice = (
            f"Check the password of {quote(user)}"
            if user is not None
            else f"Give --username, and {PASSWORD_VARIABLE} or --password-file"
        )
        return RunError(f"{refused} ({reason.lower()}). {advice}.")
