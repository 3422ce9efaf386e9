"""The short ways for ordinary states must give exactly what the general ones do."""

from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from bethemesh.protocol.messages import Row, State, Vote, decode, encode, sealed
from bethemesh.protocol.plain import Codec, Plain
from bethemesh.runfolder.rows import format_rows
from bethemesh.transport.buffered import BufferedClient

rounds = st.integers(1, 10**6)
rates = st.floats(0, 1, exclude_min=True, exclude_max=True)
counts = st.integers(0, 2**32)
votes = st.builds(Vote, counts, counts, st.none() | counts, st.none() | counts)
plains = st.builds(
    Plain, st.text(min_size=1), rounds, st.none() | rates, st.none() | rounds, st.none() | votes
)


@given(plains, st.sampled_from(["", "5c0ffee5"]))
def test_a_plain_state_is_an_ordinary_one_on_the_wire(plain, life):
    codec = Codec("run", plain.link)
    payload = codec.encode(plain, life)
    assert payload == encode(plain.as_state("run", life))
    is_short = life and plain.y and plain.y > 1e-5
    assert codec.decode(payload) in [(plain, life), *([] if is_short else [None])]


@given(st.integers(0, 120), st.binary(max_size=3), st.integers(0, 3), st.booleans())
def test_the_short_way_takes_nothing_that_the_general_one_refuses(place, added, removed, reseals):
    codec = Codec("run", "a")
    payload = codec.encode(Plain("a", 12, 0.25, 3, Vote(70, 0, 4, None)), "5c0ffee5")
    payload = payload[:place] + added + payload[place + removed :]
    payload = sealed(payload.rpartition(b',"crc"')[0]) if reseals else payload
    if found := codec.decode(payload):
        assert decode(State, payload, "run", "a") == found[0].as_state("run", found[1])


def test_a_rate_that_rounds_to_its_bounds_is_refused():
    codec = Codec("run", "a")
    body = codec.encode(Plain("a", 1, 0.25, None, None), "5c").rpartition(b',"crc"')[0]
    assert [
        codec.decode(sealed(body.replace(b"0.25", y))) for y in (b"0.0", b"0." + 25 * b"9")
    ] == [None, None]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_numbers_in_a_trace_are_written_as_python_writes_them(numbers):
    text = format_rows([("a", Row(0, 0.5, 0.5, r, "", False)) for r in numbers])
    assert [line.split(",")[5] for line in text.splitlines()] == list(map(repr, numbers))


def connected(received):
    client = BufferedClient("id", received, lambda: received.append("pong"))
    client.connect("127.0.0.1")
    client.take_outgoing()
    return client


@given(
    st.lists(st.sampled_from([0, 1, 120, 121, 122, 300, 16_376, 16_377, 40_000]), max_size=6),
    st.lists(st.integers(0, 700) | st.integers(0, 90_000), max_size=8),
)
def test_packets_are_framed_as_paho_does_however_the_stream_is_cut(sizes, cuts):
    messages = [("t/é", bytes([0x30]) * size) for size in sizes]
    sender, reference, received, stream = connected([]), connected([]), [], b""
    for topic, payload in messages:
        sender.send(topic, payload, 0, False)
        reference.publish(topic, payload)
        packet = sender.take_outgoing()
        assert packet == reference.take_outgoing()
        stream += packet + b"\xd0\x00"
    receiver, ends = connected(received), sorted({0, *cuts, len(stream)})
    for start, end in pairwise(ends):
        receiver.feed(stream[start:end])
    assert received == [each for message in messages for each in (message, "pong")]
