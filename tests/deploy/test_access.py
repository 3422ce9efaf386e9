"""The generated passwords, ACL and certificates, on a real Mosquitto."""

import asyncio
from contextlib import ExitStack
from queue import Queue

import pytest
from cryptography import x509
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from bethemesh import RunError
from bethemesh.deploy.access import new_certificates
from bethemesh.deploy.deployment import Process
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.settings import LinkConfig
from bethemesh.protocol.topics import escape, topic
from bethemesh.topology.model import Link, Topology
from bethemesh.transport.connection import Identity
from bethemesh.transport.session import Session
from support import wait_until

CHANNELS = ("state", "trace", "will", "control", "order", "network")


async def probe(broker, client_id, patience_s):
    """Connect as an agent does, and leave at once."""
    connected = asyncio.Event()
    session = Session(broker, Identity(client_id), lambda _: None, lambda _: connected.set())
    await session.run(connected, patience_s, patience_s)


def traffic(bed, ids):
    """Have every user subscribe to everything and publish everywhere. Return what got through."""
    folders = {each.parent.name: each.parent for each in bed.folder.rglob("password")}
    delivered, clients, acks = set(), [], Queue()

    def on_message(_, reader, message):
        delivered.add((message.payload.decode(), message.topic, reader))

    def subscribe_all():
        # The broker answers in order, so this also waits for what it has already passed on.
        for client in clients:
            client.subscribe([("#", 0), ("$SYS/#", 0)])
            acks.get(timeout=60)

    with ExitStack() as stack:
        for user, folder in folders.items():
            client = Client(CallbackAPIVersion.VERSION2, userdata=user)
            client.username_pw_set(user, (folder / "password").read_text())
            client.tls_set(folder / "ca.crt")
            client.on_message = on_message
            client.on_subscribe = lambda *_: acks.put(None)
            client.connect("127.0.0.1", bed.port)
            client.loop_start()
            stack.callback(client.loop_stop)
            stack.callback(client.disconnect)
            clients.append(client)
        subscribe_all()
        for user, client in zip(folders, clients, strict=True):
            for link in ids:
                for channel in CHANNELS:
                    client.publish(topic("run", channel, link), user)
        subscribe_all()
        subscribe_all()
    return {(writer, name.split("/", 2)[2], reader) for writer, name, reader in delivered}


def permitted(topology, user_of):
    flows = set()
    for link in topology.links:
        user, name = user_of[link.id], escape(link.id)
        flows |= {(user, f"state/{name}", user_of[other]) for other in link.neighbors}
        flows |= {(user, f"trace/{name}", "coordinator"), (user, f"trace/{name}", "status")}
        flows.add(("coordinator", f"control/{name}", user))
    first_links = {user: link for link, user in reversed(user_of.items())}
    return flows | {(user, f"will/{escape(k)}", "coordinator") for user, k in first_links.items()}


def test_a_link_reads_only_its_neighbours_and_nobody_publishes_in_its_name(rehearse):
    ids = ["a", "#", "+", "%u $x/é"]
    line = Topology(
        tuple(Link(k, (*ids[:n][-1:], *ids[n + 1 : n + 2])) for n, k in enumerate(ids)), "odd"
    )
    bed = rehearse(line)
    bed.start_broker()
    user_of = {link: Process((LinkConfig(id=link),)).name for link in ids}
    assert traffic(bed, ids) == permitted(line, user_of)


def test_in_a_served_network_only_the_operator_commands_and_each_link_hears_its_own(rehearse):
    pair = Topology((Link("a", ("all",)), Link("all", ("a",))))
    bed = rehearse(pair, serve=True)
    bed.start_broker()
    flows = permitted(pair, {link: f"link-{link}" for link in pair.ids})
    flows.add(("operator", "network/all", "coordinator"))
    for link in pair.ids:
        flows.add(("operator", f"order/{link}", f"link-{link}"))
        flows.add(("operator", f"network/{link}", "operator"))
        flows.add((f"link-{link}", f"trace/{link}", "operator"))
    assert traffic(bed, pair.ids) == flows


def test_links_that_share_a_process_share_their_entries_and_no_more(rehearse):
    ring = Topology(tuple(Link(str(k), (str((k - 1) % 6), str((k + 1) % 6))) for k in range(6)))
    bed = rehearse(ring, links_per_process=2)
    bed.start_broker()
    user_of = {str(k): f"link-{k - k % 2}" for k in range(6)}
    assert traffic(bed, ring.ids) == permitted(ring, user_of)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"username": None}, "refused us .not authorized.. Give --username"),
        ({"username": "link-1"}, 'refused us .not authorized.. Check the password of "link-1"'),
        ({"ca_file": "other-ca.crt"}, "certificate .* is not trusted: unable to get local issuer"),
        ({"host": "localhost"}, "certificate .* is not trusted: Hostname mismatch"),
    ],
    ids=["anonymous", "wrong password", "another CA", "another name"],
)
def test_a_client_that_cannot_get_in_is_told_why(rehearse, monkeypatch, change, message):
    bed = rehearse("line:2")
    bed.start_broker()
    monkeypatch.chdir(bed.etc / "link-0")
    (bed.etc / "link-0" / "other-ca.crt").write_text(new_certificates("127.0.0.1").ca)
    right = {"host": "127.0.0.1", "port": bed.port, "tls": True, "username": "link-0"}
    right |= {"password_file": "password", "ca_file": "ca.crt"}
    asyncio.run(probe(Broker(**right), "right", 30))
    with pytest.raises(RunError, match=message):
        asyncio.run(probe(Broker(**right | change), "wrong", 30))


@pytest.mark.slow
def test_an_agent_that_was_started_on_two_hosts_is_told_so(rehearse, tmp_path):
    bed = rehearse("line:2")
    bed.start_broker()
    twins = [bed.start_agent("link-0", state_dir=str(tmp_path / "one"))]
    assert "is connected" in twins[0].stderr.readline()
    twins.append(bed.start_agent("link-0", state_dir=str(tmp_path / "other")))
    loser = wait_until(lambda: next((k for k in twins if k.poll()), None), "one gives way")
    assert loser.returncode == 3
    assert "A duplicate is running" in loser.stderr.read()


def test_certificates_hold_whatever_date_a_host_believes_in():
    made = new_certificates("broker.lab")
    for pem in (made.ca, made.broker):
        certificate = x509.load_pem_x509_certificate(pem.encode())
        assert certificate.not_valid_before_utc.timestamp() < 0
        assert certificate.not_valid_after_utc.year == 9999
