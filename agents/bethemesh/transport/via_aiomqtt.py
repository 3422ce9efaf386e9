"""The connection through aiomqtt, which every tool uses, and an agent may."""

import asyncio
import logging
import socket
import sys
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from math import inf
from typing import Any, cast

import aiomqtt
from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from bethemesh.protocol.broker import Broker
from bethemesh.transport.connection import KEEPALIVE_S, Connection, Filters, Identity
from bethemesh.transport.tls import tls_context

# aiomqtt has no ping, but a broker must answer an UNSUBSCRIBE from what we never asked for.
_NO_TOPIC = "bethemesh/ping"

# With each call, aiomqtt goes through all those that are under way.
_CALLS_AT_ONCE = 100

# We name each failure ourselves, once its cause is known.
_unheard = logging.Logger("bethemesh.aiomqtt", logging.CRITICAL)


class AiomqttConnection(Connection):
    """One task owns the client from its entry to its exit, and reads its messages."""

    def __init__(self, broker: Broker, identity: Identity) -> None:
        super().__init__(broker, identity)
        self._loop = asyncio.get_running_loop()
        self._entered: asyncio.Future[str | OSError | None] = self._loop.create_future()
        self._leaving = asyncio.Event()
        self._queued: deque[tuple[str, bytes, int, bool]] = deque()
        self._sending: set[asyncio.Task[None]] = set()
        self._owner: asyncio.Task[None] | None = None
        self._socket: socket.socket | None = None
        self._client = aiomqtt.Client(
            broker.host,
            broker.port,
            identifier=identity.client_id,
            username=broker.username,
            password=cast(str | None, self._password),
            will=aiomqtt.Will(*identity.will) if identity.will else None,
            transport="tcp" if broker.websocket_path is None else "websockets",
            websocket_path=broker.websocket_path,
            tls_context=tls_context(broker),
            keepalive=KEEPALIVE_S,
            max_inflight_messages=0,
            timeout=inf,
            logger=_unheard,
        )
        self._client.pending_calls_threshold = sys.maxsize
        self._watch_socket(self._client._client)

    def publish(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> None:
        self._queued.append((topic, payload, qos, retain))
        self._send_queued()

    def flush(self) -> None:
        pass

    async def close(self) -> None:
        self._receiver = None
        with suppress(TimeoutError):
            async with asyncio.timeout(1):
                while self._queued:
                    await asyncio.wait(self._sending)
        # Once it has answered, the broker has read all that we sent.
        await self.answers(within_s=1)
        self._leaving.set()
        await asyncio.wait([self.ended], timeout=1)
        self.abort()

    def abort(self) -> None:
        self._end()
        self._cut()
        self._queued.clear()
        for task in (*self._sending, self._owner):
            if task is not None:
                task.cancel()

    async def _connect(self) -> str | None:
        self._owner = self._loop.create_task(self._own_client())
        outcome = await self._unless_lost(asyncio.shield(self._entered))
        if isinstance(outcome, OSError):
            raise outcome
        return outcome

    async def _subscribe(self, filters: Filters) -> list[bool]:
        try:
            codes = await self._client.subscribe(list(filters))
        except aiomqtt.MqttError as error:
            raise ConnectionResetError("it hung up") from error
        return [not cast(ReasonCode, code).is_failure for code in codes]

    async def _unsubscribe(self, name: str) -> None:
        await _quietly(self._client.unsubscribe, name)

    def _send_queued(self, sent: asyncio.Task[None] | None = None) -> None:
        """Tasks start in order, and none has to wait for the broker to confirm an earlier one."""
        if sent is not None:
            self._sending.discard(sent)
        while self._queued and len(self._sending) < _CALLS_AT_ONCE:
            task = self._loop.create_task(_quietly(self._client.publish, *self._queued.popleft()))
            self._sending.add(task)
            task.add_done_callback(self._send_queued)

    async def _ping(self) -> None:
        await self._client.unsubscribe(_NO_TOPIC)

    async def _own_client(self) -> None:
        try:
            await self._client.__aenter__()
        except aiomqtt.MqttCodeError as refusal:
            self._entered.set_result(str(refusal.rc))
        except aiomqtt.MqttError as error:
            cause = error.__context__
            self._entered.set_result(cause if isinstance(cause, OSError) else OSError(str(error)))
        else:
            self._entered.set_result(None)
            # Never put a timeout around this task's wait: aiomqtt would lose a message.
            reader = self._loop.create_task(_quietly(self._read))
            try:
                await self._leaving.wait()
                # Not in `finally`: leaving says goodbye, and after a failure we want our will sent.
                await _quietly(self._client.__aexit__, None, None, None)
            finally:
                reader.cancel()

    async def _read(self) -> None:
        messages = self._client.messages
        async for message in messages:
            self._received.append((message.topic.value, message.payload))
            if not len(messages):
                self._hand_over()

    def _watch_socket(self, paho: Client) -> None:
        """Add what aiomqtt lacks, through the public callbacks of the paho client inside it.

        It cannot drop a connection, does not notice one that ends before the broker's answer,
        and leaves TCP_NODELAY unset under a WebSocket.
        """
        opened, closed = paho.on_socket_open, paho.on_socket_close
        assert opened is not None
        assert closed is not None

        def on_open(client: Client, data: Any, sock: Any) -> None:
            # This runs in the thread that connects, perhaps long after we gave up on it.
            if self.ended.done():
                sock.close()
                raise ConnectionAbortedError
            self._socket = socket.socket(fileno=socket.dup(sock.fileno()))
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            opened(client, data, sock)

        def on_close(client: Client, data: Any, sock: Any) -> None:
            if not self._loop.is_closed():
                closed(client, data, sock)
                # Later than a refusal, which takes a few turns of the loop to reach `open`.
                self._loop.call_later(0.01, self.abort)

        def watch_for_room(sock: Any) -> None:
            # aiomqtt's own callback fails on a socket that has closed in the meantime.
            if paho.socket() is not None:
                self._loop.add_writer(sock.fileno(), paho.loop_write)

        def on_output(_: Client, __: Any, sock: Any) -> None:
            self._loop.call_soon_threadsafe(watch_for_room, sock)

        paho.on_socket_open = on_open
        paho.on_socket_close = on_close
        paho.on_socket_register_write = on_output

    def _cut(self) -> None:
        """End the stream under paho, which then closes its own socket."""
        if self._socket is not None:
            with self._socket, suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
            self._socket = None
        # aiomqtt's handler raises if we gave up before the broker answered, and we need it no more.
        self._client._client.on_disconnect = None
        # Otherwise asyncio logs that nobody looked at aiomqtt's record of the loss.
        self._client._disconnected.add_done_callback(lambda f: f.cancelled() or f.exception())


async def _quietly(call: Callable[..., Awaitable[None]], *arguments: Any) -> None:
    """A call fails when the connection is lost, which `ended` tells."""
    with suppress(aiomqtt.MqttError):
        await call(*arguments)
