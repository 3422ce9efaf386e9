"""Keeps a client connected to its broker, through restarts, outages and the loss of a node."""

import asyncio
import logging
from collections.abc import Callable
from math import inf
from random import Random
from time import monotonic

from bethemesh.errors import RunError
from bethemesh.protocol.broker import Broker, ClientName
from bethemesh.transport.connection import KEEPALIVE_S, Connection, Filters, Identity, Received
from bethemesh.transport.dialer import Dialer
from bethemesh.transport.trials import SHORT_LIFE_S, has_duplicate

log = logging.getLogger("bethemesh.transport")

_LONGEST_ATTEMPT_S = 10.0
# A cluster leaves a connection hanging if it began during an election, though that is soon over.
_CLUSTER_ATTEMPT_S = 2.0
# A broker takes far less for one, but may have those of many other processes to take meanwhile.
_SUBSCRIPTION_S = 0.02
_LOSSES_BEFORE_TRIAL = 3
# No broker's limit on a packet is likely to be lower.
_LARGE_BYTES = 4096


class DuplicateError(RunError):
    """Another client has our id."""


class Session:
    """What is published during an outage is lost. Both of our protocols resend.

    A connection that has gone silent is given up within about 0.6 times `timeout_s`, so that its
    owner does not blame others for the silence.
    """

    def __init__(
        self,
        broker: Broker,
        identity: Identity,
        on_messages: Callable[[Received], None],
        on_online: Callable[[bool], None] = lambda online: None,
        *,
        client: ClientName = "aiomqtt",
        timeout_s: float = 30.0,
    ) -> None:
        self.outage_s = inf
        """How much of the others' silence the last outage excuses."""
        self._on_messages = on_messages
        self._timeout_s = timeout_s
        self._closed_at = -inf
        self._has_been_lost = False
        self._on_online = on_online
        self._ask_every_s = min(max(timeout_s / 5, 0.1), KEEPALIVE_S)
        self._answer_s = 2 * self._ask_every_s
        # A cluster stores what comes at QoS 1, and stalls over it when a node dies.
        self._most_qos = 0 if broker.others else 1
        filters = [(name, min(qos, self._most_qos)) for name, qos in identity.subscriptions]
        longest_s = _CLUSTER_ATTEMPT_S if broker.others else _LONGEST_ATTEMPT_S
        attempt_s = min(max(self._answer_s, 1.0), longest_s) + len(filters) * _SUBSCRIPTION_S
        self.dialer = Dialer(broker, identity._replace(subscriptions=filters), client, attempt_s)
        self._connection: Connection | None = None
        self._changing: set[asyncio.Task[None]] = set()
        self._largest = 0
        self._jitter = Random()

    @property
    def online(self) -> bool:
        return self._connection is not None

    def publish(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> None:
        if self._connection is not None:
            if len(payload) > self._largest:
                self._largest = len(payload)
            self._connection.publish(topic, payload, qos and self._most_qos, retain)

    def resubscribe(self, filters: Filters) -> None:
        """Hear these topics, and no others, from now on."""
        self.dialer.identity = self.dialer.identity._replace(subscriptions=filters)
        if connection := self._connection:
            changing = asyncio.create_task(connection.resubscribe(filters))
            self._changing.add(changing)
            changing.add_done_callback(self._changing.discard)

    def flush(self) -> None:
        if self._connection is not None:
            self._connection.flush()

    async def run(self, until: asyncio.Event, patience_s: float, outage_s: float) -> None:
        """Stay connected until the event is set, then say goodbye.

        Raise RunError if the broker refuses, is not there within `patience_s`, or is later away
        for `outage_s`.
        """
        staying = asyncio.create_task(self._stay_connected(patience_s, outage_s))
        ending = asyncio.create_task(until.wait())
        try:
            await asyncio.wait([staying, ending], return_when=asyncio.FIRST_COMPLETED)
            if staying.done():
                staying.result()
            staying.cancel()
            if self._connection is not None:
                await self._connection.close()
        finally:
            staying.cancel()
            ending.cancel()
            if self._connection is not None:
                self._connection.abort()
            self._connection = None

    async def _stay_connected(self, patience_s: float, outage_s: float) -> None:
        losses, allowed, futile_s = 0, _LOSSES_BEFORE_TRIAL, 0.0
        while True:
            connection = await self.dialer.dial(patience_s)
            patience_s, began = outage_s, monotonic()
            self.outage_s = began - self._closed_at
            was_heard = await self._serve(connection)
            lived_s = monotonic() - began
            # Some brokers hang up on QoS 1. Nothing depends on it, so we do not offer it twice.
            self._most_qos = 0
            self.dialer.move_on()
            await asyncio.sleep(self._jitter.uniform(0.05, 0.1))

            futile_s = 0.0 if was_heard else futile_s + min(monotonic() - began, SHORT_LIFE_S)
            if futile_s > max(outage_s, 2 * SHORT_LIFE_S):
                raise RunError(
                    f"The broker at {connection.broker.url} lets us in, but hangs up as soon as "
                    f"we publish. Check its ACL, and that it takes {self._largest:,} bytes."
                )
            if lived_s > SHORT_LIFE_S:
                # Of two duplicates, the one that was here first holds out longer.
                losses, allowed = 0, 4 * _LOSSES_BEFORE_TRIAL
            losses += self._largest < _LARGE_BYTES
            if losses > allowed:
                await self._rule_out_duplicate(outage_s)
                losses, allowed = 0, 4 * allowed

    async def _serve(self, connection: Connection) -> bool:
        """Use a connection until it is lost. Return whether the broker took what we first sent."""
        self._connection, self._largest, was_heard = connection, 0, False
        began = monotonic()
        self._on_online(True)
        connection.deliver_to(self._on_messages)
        answer_s = max(self._answer_s, 2 * self.dialer.took_s)
        while await connection.answers(answer_s):
            was_heard = True
            await asyncio.wait([connection.ended], timeout=self._ask_every_s)

        cause = "the connection was closed"
        if not connection.ended.done():
            cause = f"it did not answer for {answer_s:.2g} s"
        elif error := connection.ended.result():
            raise error
        elif self._largest >= _LARGE_BYTES:
            cause += f" after a message of {self._largest:,} bytes"
        log.info("Lost the broker at %s: %s. Trying again.", connection.broker.url, cause)
        # Others get their whole timeout again, unless we are cut off too often for it to run out.
        is_frequent = connection.ended.done() and monotonic() - began < self._timeout_s
        self._closed_at = monotonic() if is_frequent and self._has_been_lost else -inf
        self._has_been_lost = True
        connection.abort()
        self._connection = None
        self._on_online(False)
        return was_heard

    async def _rule_out_duplicate(self, patience_s: float) -> None:
        if await has_duplicate(self.dialer, patience_s):
            raise DuplicateError(
                f"A duplicate is running: the broker at {self.dialer.node.url} keeps evicting "
                f"us for another client with the id {self.dialer.identity.client_id}."
            )
        log.info("The connection keeps breaking, but no duplicate of this client is the cause.")
