"""The state of an ordinary round. Nearly all states are such, so they take a shorter way.

On the wire it is a `State` like any other.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import final
from zlib import crc32

from pydantic_core import from_json, to_json

from bethemesh.protocol.messages import State, Vote, encode, sealed

_REST = re.compile(
    rb'([1-9][0-9]{0,14}),"y":(0\.[0-9]{1,30})(?:,"note_round":(%(count)b))?'
    rb'(?:,"vote":(\[%(count)b,%(count)b(?:,null|,%(count)b){2}\]))?'
    rb',"life":"([0-9a-f]{1,32})","crc":"([0-9a-f]{8})"}' % {b"count": rb"(?:0|[1-9][0-9]{0,14})"}
)
_CHECKSUM_BYTES = len(',"crc":"12345678"}')


@final
@dataclass(slots=True)
class Plain:
    """Sent for the first time, after the handshake and before the end, with no new note."""

    link: str
    round: int
    y: float | None
    note_round: int | None
    vote: Vote | None

    def as_state(self, run: str, life: str = "") -> State:
        link, round, y, since, vote = self.link, self.round, self.y, self.note_round, self.vote
        return State(
            v=1, run=run, life=life, link=link, round=round, y=y, note_round=since, vote=vote
        )


class Codec:
    """Writes and reads one link's plain states."""

    __slots__ = ("_head", "_link", "_run")

    def __init__(self, run: str, link: str) -> None:
        self._run, self._link = run, link
        self._head = b'{"v":1,"run":%b,"link":%b,"round":' % (to_json(run), to_json(link))

    def encode(self, plain: Plain, life: str) -> bytes:
        round, y, since = plain.round, plain.y, plain.note_round
        if y is None or not life:
            return encode(plain.as_state(self._run, life))
        more = b"" if since is None else b',"note_round":%d' % since
        if plain.vote is not None:
            more += b',"vote":' + to_json((*plain.vote,))
        return sealed(
            b'%b%d,"y":%b%b,"life":"%b"' % (self._head, round, to_json(y), more, life.encode())
        )

    def decode(self, payload: bytes) -> tuple[Plain, str] | None:
        """Return the state and its sender's life. None leaves it to the general `decode`."""
        head = self._head
        if not (payload.startswith(head) and (found := _REST.fullmatch(payload, len(head)))):
            return None
        round, text, since, vote, life, checksum = found.groups()
        if int(checksum, 16) != crc32(payload[:-_CHECKSUM_BYTES]) or not 0 < (y := float(text)) < 1:
            return None
        note_round, voted = int(since) if since else None, _vote_in(vote) if vote else None
        return Plain(self._link, int(round), y, note_round, voted), life.decode()


@lru_cache(maxsize=64)
def _vote_in(text: bytes) -> Vote:
    return Vote(*from_json(text))
