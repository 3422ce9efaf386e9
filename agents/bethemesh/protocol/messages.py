"""What travels over MQTT: states between neighbours, and traces to the coordinator."""

import json
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, TypeVar
from zlib import crc32

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, field_serializer

from bethemesh.protocol.model import Rate, Share

MAX_STATE_BYTES = 1 << 18
MAX_REPORT_BYTES = 1 << 20

Count = Annotated[int, Field(ge=0, lt=1 << 53)]
Life = Annotated[str, Field(max_length=32)]
"""Names an agent from its first start, through every restart from its journal."""
Terms = dict[str, str | bool | int | float | None]
"""Settings by name."""


def _finite(note: Any) -> Any:
    if note is not None:
        json.dumps(note, allow_nan=False)
    return note


class Message(BaseModel):
    """Unknown fields are ignored, so that a later release may add some."""

    # A validator takes memory, so each is built only in a process that uses it.
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class Envelope(Message):
    v: Literal[1]
    run: str
    link: str


class Vote(NamedTuple):
    """A link's part in agreeing on a last round, under `--until-settled`."""

    root: Count
    """The lowest number that it has heard of. Each link has one, from its id."""
    hops: Count
    """How far away that link is."""
    reach: Count | None
    """The most hops of any link beyond it, once it and all of those stand still."""
    last: Count | None
    """The round in which to end, once that is decided."""


class Value(Message):
    """What a link says for one round."""

    round: Count
    y: Rate | None
    """λ or y. None while the link is off the air."""
    note_round: Count | None = None
    """The round in which the link's current note first held. None if it has no note."""
    note: Annotated[Any, AfterValidator(_finite)] = None
    """Present in that round, and in every resend."""
    vote: Vote | None = None


class Greeting(Message):
    """Lets neighbours check that they belong to one instance of a run."""

    terms: Terms
    met: list[Life] = []
    """The neighbours' agents that the sender knows as part of its run."""
    refuses: list[Life] = []
    """Agents that spoke for a neighbour which the sender knows under another life."""


class State(Value, Envelope):
    """Published by a link for its neighbours, once a round unless something goes missing."""

    life: Life = ""
    """Empty from an agent of the first release. A served link takes a new one at each start."""
    greeting: Greeting | None = None
    """In round 0, in resends, and in answer to a stranger."""
    algorithm: str | None = None
    """In round 0 and in resends, so that agents that were started differently never mix."""
    attempt: Count = 0
    """Counts the resends of this round."""
    previous: Value | None = None
    """In a resend, the round before, which a neighbour may still lack."""
    want: list[str] | None = None
    """The neighbours that are asked to resend."""
    done: bool = False
    """The link needs nothing more, and this value is its last."""
    failed: str | None = None
    """The link gave up because this link, its neighbour or not, fell silent."""


class Row(NamedTuple):
    """One link's trace of one round."""

    round: Count
    time_s: float
    y: Rate | None
    r: float | None
    lags: Annotated[str, Field(pattern=r"^[-0-9 ]*$")]
    """How many rounds old each neighbour's value was, or "" if all were of this round."""
    overloaded: bool
    airtime: Share | None = None
    """The share of the air that the link measured during this round, if it measured any."""


class Event(Message):
    """Something that happened to a link, or to the run if `link` is None."""

    # The journal writes events inside plain tuples, where pydantic would not build it in time.
    model_config = ConfigDict(defer_build=False)

    link: str | None
    number: Count | None = None
    """Its place among the events that this link's agent recorded. None for the launcher's."""
    round: Count
    time_s: float
    kind: str
    detail: Any = None


@dataclass(slots=True)
class Counters:
    """State messages, counted by one agent."""

    sent: Count = 0
    received: Count = 0
    resent: Count = 0
    dropped: Count = 0
    """Lost to an injected fault."""
    rejected: Count = 0
    """Malformed, corrupt, non-finite, oversized or foreign."""


class Heard(Message):
    """The newest that an agent has from one neighbour."""

    round: Count
    y: Rate | None
    age_s: float


Phase = Literal["starting", "running", "done", "failed"]


class Status(Message):
    """What an agent is doing and what it knows."""

    phase: Phase
    round: Count
    pid: int | None = None
    waiting_for: list[str] = []
    waited_s: float = 0.0
    dropped: list[str] = []
    heard: dict[str, Heard] = {}
    counters: Counters = Field(default_factory=Counters)
    problem: str | None = None
    y: Rate | None = None
    r: float | None = None
    """None, like y, while the link is off the air."""
    airtime: Share | None = None
    """What a served link has measured of late."""
    order: Count | None = None
    """The version of the order that a served link follows."""
    settled: bool = False
    """Whether a served link's values have stopped moving."""


class Mark(Message):
    """Lets the coordinator check that a trace belongs to its run."""

    life: Life
    process: Life = ""
    """New with each start. Two agents that resume copies of one journal differ only in this."""
    terms: Terms
    """The shared settings, and the link's rate or weight."""
    neighbors: dict[str, Life | None]
    """The life whose values the link took from each neighbour, if it has taken any."""


class Report(Envelope):
    """A link's status, and a batch of its trace that is numbered by round and event number."""

    status: Status
    rows: list[Row] = []
    events: list[Event] = []
    backlog: Count = 0
    """Rows and events that the agent holds beyond this batch."""
    mark: Mark | None = None

    @field_serializer("rows")
    def _without_absent_airtime(self, rows: list[Row]) -> list[Any]:
        # A released coordinator refuses a row of seven.
        return [row[:-1] if row.airtime is None else row[:] for row in rows]


class Ack(Envelope):
    """The coordinator has stored this link's rows and events below these numbers."""

    rows: Count
    events: Count
    complete: bool = False
    """It has also stored the link's final status."""
    life: Life = ""
    """The agent that is meant, should there be two for the link."""
    last_round: Count = 0
    """The last row that the coordinator expects."""
    refusal: Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f-\x9f]*$")] | None = None
    """Why it stores nothing from this agent."""


class Will(Envelope):
    """Published by the broker when the process that hosts these links vanishes."""

    links: list[str]


M = TypeVar("M", bound=Envelope)

_CHECKSUM = b',"crc":"%08x"}'
_CHECKSUM_BYTES = len(_CHECKSUM % 0)


def encode(message: Envelope) -> bytes:
    """Return JSON whose last field is the CRC-32 of the bytes before it.

    Without the checksum, one flipped digit would make a valid message with a wrong y.
    """
    return sealed(message.__pydantic_serializer__.to_json(message, exclude_defaults=True)[:-1])


def sealed(body: bytes) -> bytes:
    return body + _CHECKSUM % crc32(body)


def decode(kind: type[M], payload: bytes, run: str, link: str) -> M | None:
    """Return the message, or None unless it is intact, valid and of this run and link."""
    limit = MAX_STATE_BYTES if kind is State else MAX_REPORT_BYTES
    if len(payload) > limit:
        return None
    if payload[-_CHECKSUM_BYTES:] != _CHECKSUM % crc32(payload[:-_CHECKSUM_BYTES]):
        return None
    try:
        message: M = kind.__pydantic_validator__.validate_json(payload)
    except ValidationError:
        return None
    return message if message.run == run and message.link == link else None
