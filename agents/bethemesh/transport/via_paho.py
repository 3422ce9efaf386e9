"""The agents' tuned connection: paho speaks the protocol, and asyncio moves the bytes."""

import asyncio
from collections import defaultdict, deque
from functools import partial
from typing import Any, cast

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from bethemesh.protocol.broker import Broker
from bethemesh.transport.buffered import BufferedClient
from bethemesh.transport.connection import KEEPALIVE_S, Connection, Filters, Identity
from bethemesh.transport.tls import tls_context


class PahoConnection(Connection, asyncio.Protocol):
    """Hands over all the messages of a wake-up together, and sends only on `flush`."""

    def __init__(self, broker: Broker, identity: Identity) -> None:
        super().__init__(broker, identity)
        self._transport: asyncio.Transport | None = None
        # A broker answers the requests of one kind in order.
        self._awaited: dict[str, deque[asyncio.Future[Any]]] = defaultdict(deque)
        on_pong = partial(self._on_answer, "ping")
        self._client = BufferedClient(identity.client_id, self._received, on_pong)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_unsubscribe = lambda *_: self._on_answer("unsubscribe")
        if broker.username is not None:
            self._client.username_pw_set(broker.username, cast(str, self._password))
        if identity.will is not None:
            self._client.will_set(*identity.will)

    def publish(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> None:
        self._client.send(topic, payload, qos, retain)

    def flush(self) -> None:
        self._write()
        if self._client.hung_up:
            self.abort()

    async def close(self) -> None:
        self._receiver = None
        self._client.disconnect()
        self._write()
        # Let the broker hang up. Closing with unread data resets the connection, and the broker
        # may then discard what we sent last.
        await asyncio.wait([self.ended], timeout=1)
        self.abort()

    def abort(self) -> None:
        if self._transport is not None:
            self._transport.abort()
        self._end()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if self._client.hung_up:
            return
        try:
            self._client.feed(data)
        except Exception:
            # paho raises all manner of errors at bytes that are not MQTT.
            self.abort()
        self._hand_over()
        if self._client.wants_flush:
            self.flush()

    def connection_lost(self, exc: Exception | None) -> None:
        self._end()

    async def _connect(self) -> str | None:
        broker = self.broker
        # asyncio sets TCP_NODELAY, without which a round takes 40 ms.
        await asyncio.get_running_loop().create_connection(
            lambda: self, broker.host, broker.port, ssl=tls_context(broker)
        )
        self._client.connect(broker.host, broker.port, KEEPALIVE_S)
        return cast(str | None, await self._unless_lost(self._next_answer("connect")))

    async def _subscribe(self, filters: Filters) -> list[bool]:
        self._client.subscribe(list(filters))
        return cast(list[bool], await self._next_answer("subscribe"))

    async def _unsubscribe(self, name: str) -> None:
        self._client.unsubscribe(name)
        await self._next_answer("unsubscribe")

    async def _ping(self) -> None:
        self._client.ping()
        await self._next_answer("ping")

    def _next_answer(self, kind: str) -> asyncio.Future[Any]:
        loop = asyncio.get_running_loop()
        self._awaited[kind].append(answer := loop.create_future())
        loop.call_soon(self.flush)
        return answer

    def _write(self) -> None:
        data, transport = self._client.take_outgoing(), self._transport
        if data and transport is not None and not transport.is_closing():
            transport.write(data)

    def _on_answer(self, kind: str, value: Any = None) -> None:
        if (awaited := self._awaited[kind]) and not (answer := awaited.popleft()).done():
            answer.set_result(value)

    def _on_connect(self, _: Client, __: Any, ___: Any, reason: ReasonCode, *_rest: Any) -> None:
        self._on_answer("connect", str(reason) if reason.is_failure else None)

    def _on_subscribe(
        self, _: Client, __: Any, ___: int, codes: list[ReasonCode], *_rest: Any
    ) -> None:
        self._on_answer("subscribe", [not code.is_failure for code in codes])
