"""paho's client, adapted to be fed by an event loop.

Only this module relies on paho's private methods, so it is used only with versions that we know.
"""

from collections.abc import Callable
from io import BytesIO
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from bethemesh.transport.connection import Received

_QOS_BITS = 0b0110
_SUCCESS = MQTTErrorCode.MQTT_ERR_SUCCESS


class _Outlet:
    """Stands in for paho's socket.

    On a real socket paho makes three system calls for each message that it reads, and connects
    and shakes hands for TLS while the event loop stands still.
    """

    def __init__(self) -> None:
        self.outgoing: list[bytes] = []
        self.closed = False

    def send(self, data: bytes) -> int:
        self.outgoing.append(data)
        return len(data)

    def close(self) -> None:
        self.closed = True

    def setblocking(self, flag: bool) -> None:
        pass


class BufferedClient(Client):
    """Takes bytes and gives bytes, with no I/O of its own.

    paho gives each message a lock and a condition for other threads to wait on, which cost more
    than the rest of its handling. There are no other threads here, so QoS 0 goes without them.
    """

    def __init__(self, client_id: str, received: Received, on_pong: Callable[[], None]) -> None:
        super().__init__(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self._received = received
        self._on_pong = on_pong
        self.max_inflight_messages = 0
        self.on_message = self._keep
        self._outlet = _Outlet()
        self._incoming = BytesIO()
        self._unwatched = MQTTMessageInfo(0)

    @property
    def hung_up(self) -> bool:
        return self._outlet.closed

    def feed(self, data: bytes) -> None:
        self._incoming = incoming = BytesIO(data)
        while incoming.tell() < len(data) and self._sock is not None:
            if (code := self._packet_read()) > 0:
                self._loop_rc_handle(code)

    def send(self, topic: str, payload: bytes, qos: int, retain: bool) -> None:
        if qos or retain:
            self.publish(topic, payload, qos, retain)
        else:
            self._send_publish(0, topic.encode(), payload, info=self._unwatched)

    def ping(self) -> None:
        self._send_pingreq()

    def take_outgoing(self) -> bytes:
        if self._out_packet:
            self.loop_write()
        data = b"".join(self._outlet.outgoing)
        self._outlet.outgoing.clear()
        return data

    def _create_socket(self) -> Any:
        return self._outlet

    def _sock_recv(self, bufsize: int) -> bytes:
        if data := self._incoming.read(bufsize):
            return data
        raise BlockingIOError

    def _handle_publish(self) -> MQTTErrorCode:
        if self._in_packet["command"] & _QOS_BITS:
            return super()._handle_publish()
        packet = bytes(self._in_packet["packet"])
        end = 2 + int.from_bytes(packet[:2])
        self._received.append((packet[2:end].decode(errors="replace"), packet[end:]))
        return _SUCCESS

    def _handle_pingresp(self) -> MQTTErrorCode:
        self._on_pong()
        return _SUCCESS

    def _keep(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self._received.append((message.topic, bytes(message.payload)))
