"""Real brokers on loopback, certificates for them, and a plain client to watch them with."""

import getpass
import json
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path
from queue import SimpleQueue
from threading import Event

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from bethemesh.engines.mqtt.embedded import EmbeddedBroker
from bethemesh.protocol.broker import Broker
from support import free_port, require_program, wait_until


class _Server:
    def __enter__(self):
        with self._log.open("a") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log)
        wait_until(self._is_listening, "the broker listens")
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()

    def _is_listening(self):
        assert self._process.poll() is None, self._log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Nats(_Server):
    """A nats-server, with WebSockets too. `tls` holds their cert_file and key_file."""

    def __init__(self, folder, tls=None):
        embedded = EmbeddedBroker(folder)
        job = embedded.job(embedded.names[0])
        self._command, self._log = job["command"], Path(job["log"])
        self.address, self.url, self.port = (
            embedded.address,
            embedded.address.url,
            embedded.address.port,
        )
        port, path = free_port(), Path(self._command[-1])
        self.websocket_url = f"{'wss' if tls else 'ws'}://127.0.0.1:{port}"
        web = {"host": "127.0.0.1", "port": port, **({"tls": tls} if tls else {"no_tls": True})}
        path.write_text(json.dumps({**json.loads(path.read_text()), "websocket": web}, default=str))


class Mosquitto(_Server):
    def __init__(self, folder, *settings, tls=False, no_delay=True):
        self.port = free_port()
        self.url = f"{'mqtts' if tls else 'mqtt'}://127.0.0.1:{self.port}"
        self.address = Broker.from_url(self.url)
        self._config, self._log = folder / "mosquitto.conf", folder / "mosquitto.log"
        lines = [
            f"user {getpass.getuser()}",
            f"listener {self.port} 127.0.0.1",
            f"set_tcp_nodelay {str(no_delay).lower()}",
            "log_type notice",
            "log_type subscribe",
            *(settings or ["allow_anonymous true"]),
        ]
        self._config.write_text("\n".join(lines) + "\n")
        self._command = [require_program("mosquitto"), "-c", self._config]

    def subscriptions(self):
        """Return the filters of each client, as the broker logged them."""
        found = {}
        for line in self._log.read_text().splitlines():
            words = line.split()
            if len(words) == 4 and words[2] in "012":
                found.setdefault(words[1], set()).add(words[3])
        return found


def certificate(folder, name):
    """Return the paths of a self-signed certificate for 127.0.0.1, and of its key."""
    paths = folder / f"{name}.pem", folder / f"{name}.key"
    request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", paths[0], "-keyout", paths[1]]
    command = [require_program("openssl"), *request.split(), *names]
    subprocess.run(command, check=True, capture_output=True)
    return paths


@contextmanager
def mutual_tls(folder):
    """Yield a Mosquitto that wants a client certificate, and the options that it takes."""
    own, key = certificate(folder, "broker")
    client, client_key = certificate(folder, "client")
    files = f"certfile {own}", f"keyfile {key}", f"cafile {client}"
    rules = "require_certificate true", "use_identity_as_username true"
    with Mosquitto(folder, *files, *rules, tls=True) as broker:
        yield broker, {"ca_file": own, "cert_file": client, "key_file": client_key}


@contextmanager
def listener(broker, topic_filter):
    """Yield a connected client, and a queue of the (topic, payload) pairs that it receives."""
    heard, subscribed = SimpleQueue(), Event()
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: heard.put((message.topic, message.payload))
    client.on_subscribe = lambda *_: subscribed.set()
    client.connect("127.0.0.1", broker.port)
    client.subscribe(topic_filter)
    client.loop_start()
    try:
        assert subscribed.wait(30)
        yield client, heard
    finally:
        client.disconnect()
        client.loop_stop()
