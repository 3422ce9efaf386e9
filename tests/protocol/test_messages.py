import json
import re
from zlib import crc32

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bethemesh import InputError
from bethemesh.faults.fate import flip_bit
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.messages import MAX_STATE_BYTES, State, decode, encode
from bethemesh.protocol.password import read_password
from bethemesh.protocol.topics import escape, parse, topic

ids = st.text(min_size=1, max_size=20)
states = st.builds(
    State,
    v=st.just(1),
    run=st.just("run"),
    link=ids,
    round=st.integers(0, 10**6),
    y=st.none() | st.floats(0, 1, exclude_min=True, exclude_max=True),
    note_round=st.none() | st.integers(0, 9),
    note=st.none() | st.lists(ids, max_size=3),
    attempt=st.integers(0, 5),
)


def sealed(fields):
    body = f'{{"v":1,"run":"run","link":"a",{fields}'.encode()
    return body + b',"crc":"%08x"}' % crc32(body)


@given(states)
def test_a_state_survives_the_wire_bit_for_bit(state):
    assert decode(State, encode(state), "run", state.link) == state


@given(states, st.floats(0, 1, exclude_max=True))
def test_any_flipped_bit_is_noticed(state, damage):
    assert decode(State, flip_bit(encode(state), damage), "run", state.link) is None


@given(st.binary(max_size=60))
def test_junk_is_no_state(payload):
    assert decode(State, payload, "run", "a") is None


def test_an_ordinary_round_carries_y_and_sequencing_alone():
    payload = encode(State(v=1, run="run", link="a", round=7, y=0.25))
    assert set(json.loads(payload)) == {"v", "run", "link", "round", "y", "crc"}


def test_a_field_from_a_later_release_is_ignored():
    assert decode(State, sealed('"round":1,"y":0.5,"colour":"red"'), "run", "a").y == 0.5


@pytest.mark.parametrize(
    "fields",
    [
        '"round":1,"y":NaN',
        '"round":1,"y":1e999',
        '"round":1,"y":1.0',
        '"round":1,"y":"0.5"',
        '"round":-1,"y":0.5',
        '"round":1',
        '"round":1,"y":0.5,"note":[Infinity]',
        pytest.param('"round":1,"y":0.5,"note":' + "[" * 5000 + "]" * 5000, id="deep"),
        pytest.param(f'"round":1,"y":0.5,"note":"{"x" * MAX_STATE_BYTES}"', id="oversized"),
    ],
)
def test_a_malformed_state_is_refused_despite_its_checksum(fields):
    assert decode(State, sealed(fields), "run", "a") is None


@pytest.mark.parametrize(("run", "link"), [("other", "a"), ("run", "b")])
def test_a_state_of_another_run_or_link_is_refused(run, link):
    assert decode(State, sealed('"round":1,"y":0.5'), run, link) is None


@given(ids)
def test_any_id_fits_one_topic_level_and_comes_back(link):
    assert re.fullmatch(r"[\w%-]+", escape(link), re.ASCII)
    assert parse(topic("run", "state", link)) == ("state", link)


def test_a_plain_id_stands_as_it_is():
    assert topic("r", "state", "Ab_1-2") == "bethemesh/r/state/Ab_1-2"


def test_a_broker_address_gives_its_parts():
    broker = Broker.from_url("mqtts://me@[::1]")
    assert (broker.url, broker.username) == ("mqtts://[::1]:8883", "me")


@pytest.mark.parametrize("url", ["localhost:1883", "http://h", "mqtt://", "mqtt://h:99999"])
def test_a_bad_broker_address_shows_the_right_form(url):
    with pytest.raises(InputError, match="mqtt://HOST:PORT"):
        Broker.from_url(url)


def test_a_password_in_the_address_is_refused_without_being_repeated():
    with pytest.raises(InputError, match="BETHEMESH_PASSWORD") as refusal:
        Broker.from_url("mqtt://me:hunter2@localhost")
    assert "hunter2" not in str(refusal.value)


def test_the_nodes_of_a_cluster_share_the_login_and_keep_their_own_address():
    broker = Broker.from_option(["mqtts://a", "wss://b:9/x", "mqtts://a:8883"], username="me")
    assert [(node.url, node.username) for node in broker.nodes] == [
        ("mqtts://a:8883", "me"),
        ("wss://b:9/x", "me"),
    ]
    assert Broker.model_validate_json(broker.model_dump_json()) == broker


@pytest.mark.parametrize(
    "urls", [["mqtt://a", "mqtts://b"], ["embedded", "mqtt://b"], ["ws://a/x y"], ["ws://a/?k=v"]]
)
def test_addresses_that_cannot_work_are_refused(urls):
    with pytest.raises(InputError, match="--broker"):
        Broker.from_option(urls)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "password").write_bytes("päss word \r\n".encode(encoding))
    assert read_password(tmp_path / "password") == "päss word ".encode()
