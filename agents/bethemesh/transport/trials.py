"""Experiments on a broker, for what MQTT 3.1.1 does not tell a client."""

import asyncio
from contextlib import ExitStack
from time import monotonic

from bethemesh.transport.connection import Connection, Identity
from bethemesh.transport.dialer import Dialer

SHORT_LIFE_S = 3.0
"""A duplicate takes its id back within this time. nats-server keeps it out for a second or two."""

_WITNESSES = 2
_EVICTIONS = 5
_ANSWER_S = 2.0
_DELAYED_S = 0.025
_TIMINGS = 12


async def has_duplicate(dialer: Dialer, patience_s: float) -> bool:
    """Return whether another client keeps taking our id.

    A broker hangs up in the same way for a duplicate, for a message that it dislikes, and when
    the network fails. So we connect and say nothing, beside witnesses with other ids. Only a
    duplicate ends our connection again and again, and leaves theirs alone.
    """
    with ExitStack() as stack:

        def held(connection: Connection) -> Connection:
            stack.callback(connection.abort)
            return connection

        try:
            witnesses = [held(await dialer.spare()) for _ in range(_WITNESSES)]
        except OSError:
            return False
        for _ in range(_EVICTIONS):
            ours = held(await dialer.dial(patience_s, Identity(dialer.identity.client_id)))
            await asyncio.wait([ours.ended], timeout=SHORT_LIFE_S)
            if not ours.ended.done():
                return False
            if not all([await witness.answers(_ANSWER_S) for witness in witnesses]):
                return False
        return True


async def delays_packets(dialer: Dialer) -> bool:
    """Return whether the broker holds a small packet back until TCP has confirmed the last.

    The second of two answers then comes about 40 ms after the first, which load does not cause
    nearly every time.
    """
    try:
        # Only this client puts two requests in one packet. A second packet can hide the delay.
        connection = await dialer.spare("paho")
    except OSError:
        return False

    async def answered_at() -> float:
        await connection.answers(_ANSWER_S)
        return monotonic()

    try:
        pairs = [await asyncio.gather(answered_at(), answered_at()) for _ in range(_TIMINGS)]
    finally:
        await connection.close()
    return sum(second - first > _DELAYED_S for first, second in pairs) >= 0.75 * _TIMINGS
