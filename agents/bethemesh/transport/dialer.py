"""Opens connections: with which client, to which node, under which id, and how patiently."""

import asyncio
import re
import secrets
import ssl
from hashlib import sha256
from random import Random
from time import monotonic

import paho.mqtt

from bethemesh.errors import RunError
from bethemesh.protocol.broker import Broker, ClientName
from bethemesh.transport.connection import ClientIdError, Connection, Identity
from bethemesh.transport.diagnosis import cause_of, distrust, hint, misfit

_KNOWN_PAHO = re.compile(r"2\.[12]\.\d+")

_LONGEST_PAUSE_S = 0.5


def connection_type(client: ClientName, broker: Broker) -> type[Connection]:
    """Return the tuned connection if it is wanted and can be used. Only one of them is loaded."""
    is_tcp = broker.websocket_path is None
    if client == "paho" and is_tcp and _KNOWN_PAHO.fullmatch(paho.mqtt.__version__):
        from bethemesh.transport.via_paho import PahoConnection

        return PahoConnection
    from bethemesh.transport.via_aiomqtt import AiomqttConnection

    return AiomqttConnection


def short_id(name: str) -> str:
    """Return an id of 23 letters and digits, which every broker must take."""
    return f"bethemesh{sha256(name.encode()).hexdigest()[:14]}"


class Dialer:
    """`attempt_s` is how long a node may take to let us in. It doubles for one that is slower."""

    def __init__(
        self, broker: Broker, identity: Identity, client: ClientName, attempt_s: float
    ) -> None:
        self.identity = identity
        self.took_s = 0.0
        """How long the last connection took to open."""
        self._broker = broker
        self._nodes = broker.nodes
        self._turn = identity.node
        self._client: ClientName = client
        self._attempt_s = attempt_s
        self._undiagnosed = set(self._nodes)
        self._jitter = Random()

    @property
    def node(self) -> Broker:
        return self._nodes[self._turn % len(self._nodes)]

    def move_on(self) -> None:
        self._turn += 1

    async def dial(self, patience_s: float, identity: Identity | None = None) -> Connection:
        """Try the nodes in turn. Raise RunError if one refuses us, or none is there in time."""
        pause_s, limit_s, tries = 0.02, self._attempt_s, 0
        while True:
            began, node = monotonic(), self.node
            try:
                connection = await self._open(identity or self.identity, limit_s)
            except ClientIdError:
                if self.identity.client_id.isalnum():
                    raise
                short = short_id(self.identity.client_id)
                self.identity, identity = self.identity._replace(client_id=short), None
                continue
            except OSError as error:
                failure = error
            else:
                self.took_s = monotonic() - began
                self._undiagnosed.clear()
                return connection

            await self._diagnose(node, failure)
            self.move_on()
            tries += 1
            if ends_lap := tries % len(self._nodes) == 0:
                await asyncio.sleep(pause_s * self._jitter.uniform(0.5, 1))
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
            # Time for which this process was stopped is not the broker's.
            patience_s -= min(monotonic() - began, limit_s + 1)
            if patience_s <= 0 and tries >= len(self._nodes):
                raise RunError(
                    f"Cannot reach the broker at {self._broker.url}: {cause_of(failure)}."
                    + (hint(node, failure) if not self.took_s else "")
                )
            if ends_lap and isinstance(failure, TimeoutError):
                limit_s = max(self._attempt_s, min(2 * limit_s, patience_s))

    async def spare(self, client: ClientName | None = None) -> Connection:
        """Open a connection of no consequence to the same node, or raise OSError."""
        identity = Identity(short_id(secrets.token_hex()))
        try:
            return await self._open(identity, self._attempt_s, client)
        except RunError as error:
            raise ConnectionRefusedError(str(error)) from None

    async def _open(
        self, identity: Identity, limit_s: float, client: ClientName | None = None
    ) -> Connection:
        connection = connection_type(client or self._client, self.node)(self.node, identity)
        async with asyncio.timeout(limit_s):
            await connection.open()
        return connection

    async def _diagnose(self, node: Broker, failure: OSError) -> None:
        """Raise RunError if no further try can help. A broker that once took us is no misfit."""
        if isinstance(failure, ssl.SSLCertVerificationError):
            raise RunError(distrust(node, failure))
        if node in self._undiagnosed and not isinstance(failure, ConnectionRefusedError):
            self._undiagnosed.remove(node)
            if cause := await asyncio.to_thread(misfit, node):
                raise RunError(cause)
