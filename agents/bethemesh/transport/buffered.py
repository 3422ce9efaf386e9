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
_PLAIN_PUBLISH = 0x30
_SHORT = 128
"""A packet's length takes one byte below this, and two below its square."""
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
    Such a message that is short and has arrived whole is also framed here, as nearly all are.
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

    @property
    def wants_flush(self) -> bool:
        return bool(self._outlet.outgoing or self._out_packet or self._outlet.closed)

    def feed(self, data: bytes) -> None:
        start, size = 0, len(data)
        while start < size and self._sock is not None:
            if (
                data[start] == _PLAIN_PUBLISH
                and not self._in_packet["command"]
                and start + 3 < size
            ):
                length, body = data[start + 1], start + 2
                if length >= _SHORT:
                    length, body = length - _SHORT + _SHORT * data[body], body + 1
                if length < _SHORT * _SHORT and (end := body + length) <= size:
                    self._keep_packet(data[body:end])
                    start = end
                    continue
            self._incoming = incoming = BytesIO(data)
            incoming.seek(start)
            if (code := self._packet_read()) > 0:
                self._loop_rc_handle(code)
            start = incoming.tell()

    def send(self, topic: str, payload: bytes, qos: int, retain: bool) -> None:
        if qos or retain:
            self.publish(topic, payload, qos, retain)
            return
        name = topic.encode()
        length = 2 + len(name) + len(payload)
        if length >= _SHORT * _SHORT or self._out_packet:
            self._send_publish(0, name, payload, info=self._unwatched)
            return
        size = (length,) if length < _SHORT else (_SHORT + length % _SHORT, length // _SHORT)
        header = bytes((_PLAIN_PUBLISH, *size, len(name) >> 8, len(name) & 0xFF))
        self._outlet.outgoing += header, name, payload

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
        self._keep_packet(bytes(self._in_packet["packet"]))
        return _SUCCESS

    def _keep_packet(self, packet: bytes) -> None:
        end = 2 + int.from_bytes(packet[:2])
        self._received.append((packet[2:end].decode(errors="replace"), packet[end:]))

    def _handle_pingresp(self) -> MQTTErrorCode:
        self._on_pong()
        return _SUCCESS

    def _keep(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self._received.append((message.topic, bytes(message.payload)))
