"""A loopback proxy in front of a broker, which resets, delays, goes silent or has strict rules."""

import socket
import struct
import time
from contextlib import suppress
from threading import Thread

CONNECT, PUBLISH, SUBSCRIBE = 1, 3, 8


def read_packet(stream):
    """Return an MQTT packet's header and body, or None at the end of the stream."""
    header = stream.read(2)
    while len(header) > 1 and header[-1] & 128 and (more := stream.read(1)):
        header += more
    if len(header) < 2:
        return None
    size = sum((byte & 127) << 7 * place for place, byte in enumerate(header[1:]))
    return header, stream.read(size)


def strings_in(data, skip):
    """Yield the strings of a packet's body, each of which is followed by `skip` bytes."""
    while data:
        end = 2 + int.from_bytes(data[:2])
        yield data[2:end]
        data = data[end + skip :]


class Proxy:
    """`rule(kind, flags, body)` may answer a client's packet with bytes and a hang-up, or None."""

    def __init__(self, broker, rule=lambda *_: None, lifetime_s=None, greeting_delay_s=0):
        self._broker, self._rule = broker, rule
        self._lifetime_s, self._greeting_delay_s = lifetime_s, greeting_delay_s
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self.connections = []
        self._silenced = set()

    def __enter__(self):
        Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        for pair in self.connections:
            self._cut(pair)

    def go_silent(self):
        """Leave the present connections open, and pass nothing more along them."""
        self._silenced.update(self.connections)

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._server.accept()[0]
                pair = client, socket.create_connection(("127.0.0.1", self._broker.port))
                for end in pair:
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.connections.append(pair)
                for job in (self._upstream, self._downstream, self._expire):
                    Thread(target=job, args=[pair], daemon=True).start()

    def _upstream(self, pair):
        client, broker = pair
        time.sleep(self._greeting_delay_s)
        with suppress(OSError), client.makefile("rb") as stream:
            while packet := read_packet(stream):
                header, body = packet
                if (answer := self._rule(header[0] >> 4, header[0] & 15, body)) is not None:
                    client.sendall(answer)
                    break
                if pair not in self._silenced:
                    broker.sendall(header + body)
        self._pass_on_end(pair)

    def _downstream(self, pair):
        client, broker = pair
        with suppress(OSError):
            while data := broker.recv(1 << 16):
                if pair not in self._silenced:
                    client.sendall(data)
        self._pass_on_end(pair)

    def _expire(self, pair):
        if self._lifetime_s is not None:
            time.sleep(self._lifetime_s)
            with suppress(OSError):
                pair[0].setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self._cut(pair)

    def _pass_on_end(self, pair):
        if pair not in self._silenced:
            self._cut(pair)

    def _cut(self, pair):
        for end in pair:
            with suppress(OSError), end:
                end.shutdown(socket.SHUT_RDWR)
