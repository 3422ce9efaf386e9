"""One set of tests for both clients, against real brokers and a proxy that misbehaves."""

import asyncio
import os
import subprocess
import sys
from contextlib import asynccontextmanager
from time import monotonic

import pytest

from bethemesh import InputError, RunError
from bethemesh.protocol.broker import Broker
from bethemesh.transport.connection import Identity
from bethemesh.transport.dialer import Dialer, connection_type
from bethemesh.transport.session import Session
from bethemesh.transport.trials import delays_packets
from brokers import Mosquitto, Nats, certificate, listener, mutual_tls
from proxy import CONNECT, PUBLISH, SUBSCRIBE, Proxy, strings_in
from support import free_port, require_program

LONG_ID = "bethemesh-20260101-120000-abcdef-link-0"
BAD_ID = b"\x20\x02\x00\x02"


@pytest.fixture(params=["paho", "aiomqtt"])
def client(request, caplog):
    yield request.param
    assert not [each for each in caplog.get_records("call") if each.name == "asyncio"]


class Peer:
    """A session that hears what it says itself."""

    def __init__(self, broker, client, topics=("t",), timeout_s=30, **identity):
        self.heard, self.changes, self.over = [], [], asyncio.Event()
        self.session = Session(
            Broker.from_url(broker) if isinstance(broker, str | list) else broker,
            Identity(LONG_ID, [(topic, 1) for topic in topics], **identity),
            self.heard.extend,
            self.changes.append,
            client=client,
            timeout_s=timeout_s,
        )
        self.task = asyncio.create_task(self.session.run(self.over, 20, 20))

    async def until(self, condition, meanwhile=lambda: None):
        async with asyncio.timeout(60):
            while not condition():
                if self.task.done():
                    self.task.result()
                meanwhile()
                await asyncio.sleep(0.02)

    async def echo(self, payload=b"hello", topic="t", qos=0):
        def say():
            self.session.publish(topic, payload, qos)
            self.session.flush()

        await self.until(lambda: (topic, payload) in self.heard, say)


@asynccontextmanager
async def peer(*arguments, **options):
    each = Peer(*arguments, **options)
    try:
        yield each
    finally:
        each.over.set()
        await each.task


def echo(*arguments, topic="t", qos=0, **options):
    async def main():
        async with peer(*arguments, **options) as each:
            await each.echo(topic=topic, qos=qos)

    asyncio.run(main())


def test_messages_arrive_whole_and_in_order(mosquitto, client):
    sent = [("t", str(k).encode() * (30_000 if k == 7 else 1)) for k in range(300)]

    async def main():
        async with peer(mosquitto.url, client) as each:
            await each.until(lambda: each.session.online)
            for topic, payload in sent:
                each.session.publish(topic, payload)
            each.session.flush()
            await each.until(lambda: len(each.heard) == len(sent))
            assert each.heard == sent

    asyncio.run(main())


def test_the_will_follows_a_failure_and_not_a_goodbye(mosquitto, client):
    async def main():
        async with peer(mosquitto.url, client, will=("news", b"wrong")) as polite:
            await polite.echo()
            polite.session.publish("news", b"last words")
        failing = Peer(mosquitto.url, client, will=("news", b"gone"))
        await failing.echo()
        failing.task.cancel()
        await asyncio.wait([failing.task])

    with listener(mosquitto, "news") as (_, heard):
        asyncio.run(main())
        assert [heard.get(timeout=30)[1] for _ in range(2)] == [b"last words", b"gone"]


def test_a_silent_connection_is_replaced_long_before_the_keepalive(mosquitto, client):
    async def main(proxy):
        async with peer(proxy.url, client, timeout_s=0.5) as each:
            await each.echo()
            proxy.go_silent()
            began = monotonic()
            await each.echo(b"again")
            assert each.changes[:3] == [True, False, True]
            assert monotonic() - began < 10

    with Proxy(mosquitto) as proxy:
        asyncio.run(main(proxy))


@pytest.mark.slow
def test_a_connection_that_keeps_being_reset_is_not_taken_for_a_duplicate(
    mosquitto, client, caplog
):
    async def main(proxy):
        async with peer(proxy.url, client) as each:
            await each.until(lambda: "no duplicate" in caplog.text)
            await each.echo()

    caplog.set_level("INFO")
    with Proxy(mosquitto, lifetime_s=0.4) as proxy:
        asyncio.run(main(proxy))


@pytest.mark.slow
@pytest.mark.parametrize(("server", "client"), [(Mosquitto, "aiomqtt"), (Nats, "paho")])
def test_of_two_clients_with_one_id_one_names_the_duplicate(tmp_path, server, client):
    async def main(url):
        both = [Peer(url, client), Peer(url, client)]
        done, _ = await asyncio.wait(
            [k.task for k in both], timeout=120, return_when="FIRST_COMPLETED"
        )
        [loser] = done
        assert "A duplicate is running" in str(loser.exception())
        [winner] = [each for each in both if each.task is not loser]
        await winner.echo()
        winner.over.set()
        await winner.task

    with server(tmp_path) as broker:
        asyncio.run(main(broker.url))


def test_a_broker_with_few_filters_short_ids_and_no_qos_is_fitted(mosquitto, client):
    def strict(kind, flags, body):
        if kind == CONNECT and len(next(strings_in(body[10:], 0))) > 23:
            return BAD_ID
        too_many = kind == SUBSCRIBE and len(list(strings_in(body[2:], 1))) > 8
        return b"" if too_many or (kind == PUBLISH and flags & 0b110) else None

    with Proxy(mosquitto, strict) as proxy:
        echo(proxy.url, client, [f"t{k}" for k in range(20)], topic="t19", qos=1)


def test_a_broker_that_takes_no_id_of_ours_is_not_blamed_on_the_user_name(mosquitto, client):
    with Proxy(mosquitto, lambda *_: BAD_ID) as proxy, pytest.raises(RunError) as refusal:
        echo(proxy.url, client)
    assert "does not allow the client id" in str(refusal.value)
    assert "--username" not in str(refusal.value)


@pytest.mark.slow
def test_a_broker_that_hangs_up_on_all_that_we_publish_is_named(mosquitto):
    async def main(url):
        def speak(online):
            session.publish("t", b"hello")

        session = Session(Broker.from_url(url), Identity("a"), print, speak)
        await session.run(asyncio.Event(), 20, 1)

    with (
        Proxy(mosquitto, lambda kind, *_: b"" if kind == PUBLISH else None) as proxy,
        pytest.raises(RunError, match="hangs up as soon as we publish"),
    ):
        asyncio.run(main(proxy.url))


def test_a_client_passes_over_a_dead_node_and_leaves_one_that_dies(mosquitto, client):
    async def main():
        with Proxy(mosquitto) as doomed:
            nodes = [mosquitto.url, f"mqtt://127.0.0.1:{free_port()}", doomed.url]
            each = Peer(nodes, client, node=1)
            await each.echo()
            assert each.session.dialer.node.url == doomed.url
        await each.echo(b"again")
        assert each.session.dialer.node.url == mosquitto.url
        each.over.set()
        await each.task

    asyncio.run(main())


def test_each_mistake_with_tls_is_named(tmp_path, client):
    stranger, its_key = certificate(tmp_path, "stranger")
    with mutual_tls(tmp_path) as (broker, login):
        echo(Broker.from_url(broker.url, **login), client)
        for changes, error, words in [
            ({"cert_file": None, "key_file": None}, RunError, "wants a client certificate"),
            ({"cert_file": stranger, "key_file": its_key}, RunError, "refused the certificate"),
            ({"ca_file": stranger}, RunError, "is not trusted"),
            ({"key_file": its_key}, InputError, "is not the key of"),
            ({"key_file": None}, InputError, "not hold a certificate and its key"),
            ({"key_file": tmp_path / "absent"}, InputError, "absent: No such file"),
        ]:
            with pytest.raises(error, match=words):
                echo(Broker.from_url(broker.url, **login | changes), client)
        with pytest.raises(RunError, match=f"speaks TLS. Write it as {broker.url}"):
            echo(broker.url.replace("mqtts", "mqtt"), client)


@pytest.mark.slow
def test_websockets_work_and_a_wrong_scheme_is_named(tmp_path):
    pem, key = certificate(tmp_path, "broker")
    with Nats(tmp_path, {"cert_file": pem, "key_file": key}) as broker:
        echo(Broker.from_url(broker.websocket_url, ca_file=pem), "paho")
        wrong = Broker.from_url(broker.websocket_url.replace("wss", "mqtts"), ca_file=pem)
        with pytest.raises(RunError, match=r"speaks HTTP.*wss://"):
            echo(wrong, "paho", timeout_s=1)


def test_a_password_may_be_any_bytes(tmp_path, client, monkeypatch):
    users, password = tmp_path / "users", "pässword".encode("latin-1")
    adding = [require_program("mosquitto_passwd"), "-c", "-b", users, "me", password]
    subprocess.run(adding, check=True)
    monkeypatch.setenv("BETHEMESH_PASSWORD", os.fsdecode(password))
    with Mosquitto(tmp_path, f"password_file {users}") as broker:
        echo(Broker.from_url(broker.url, "me"), client)


@pytest.mark.parametrize("no_delay", [True, False])
def test_a_broker_that_delays_small_packets_is_recognised(tmp_path, no_delay):
    async def main(broker):
        return await delays_packets(Dialer(broker, Identity("a"), "aiomqtt", 30))

    with Mosquitto(tmp_path, no_delay=no_delay) as broker:
        assert asyncio.run(main(broker.address)) is not no_delay


def test_an_unknown_paho_falls_back_to_aiomqtt(monkeypatch):
    broker = Broker(host="127.0.0.1")
    monkeypatch.setattr("paho.mqtt.__version__", "2.2.0")
    assert connection_type("paho", broker).__name__ == "PahoConnection"
    monkeypatch.setattr("paho.mqtt.__version__", "2.10.0")
    assert connection_type("paho", broker).__name__ == "AiomqttConnection"


def test_an_agent_does_not_load_aiomqtt_unless_it_uses_it():
    code = (
        "import sys, bethemesh.agent.standalone, bethemesh.transport.via_paho;"
        "sys.exit('aiomqtt' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
