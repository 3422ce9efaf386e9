"""The scenario file: a bad network, described in TOML."""

import codecs
import os
from collections.abc import Collection, Iterator
from math import inf
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bethemesh.errors import InputError, quote, suggestion
from bethemesh.protocol.model import Model, Rate, Round, Weight
from bethemesh.protocol.settings import Seconds

FORMAT = 1
MAX_FILE_BYTES = 1 << 20
MAX_UNKNOWN_CONFLICTS = 10_000

Action = Literal[
    "kill",
    "pause",
    "partition",
    "kill-broker",
    "kill-coordinator",
    "set-rate",
    "set-weight",
    "leave",
    "join",
    "conflict",
    "idle",
]

# The keys that each action needs, and those that it may have, besides at_round.
_KEYS: dict[Action, tuple[set[str], set[str]]] = {
    "kill": ({"link"}, {"for_s"}),
    "pause": ({"link"}, {"for_s"}),
    "partition": ({"link"}, {"for_s", "others", "one_way"}),
    "kill-broker": (set(), {"for_s", "node"}),
    "kill-coordinator": (set(), {"for_s"}),
    "set-rate": ({"link", "rate"}, set()),
    "set-weight": ({"link", "weight"}, set()),
    "leave": ({"link"}, {"for_s"}),
    "join": ({"link"}, set()),
    "conflict": ({"link", "others"}, {"for_rounds"}),
    "idle": ({"link"}, {"for_rounds"}),
}


def _as_ids(value: Any) -> Any:
    """Accept one id or several, and bare integers for ids such as "7"."""
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) is int else item for item in items]


def _as_span(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


Ids = Annotated[tuple[str, ...], BeforeValidator(_as_ids)]
Probability = Annotated[float, Field(ge=0, le=1, strict=True)]
Milliseconds = Annotated[float, Field(ge=0, le=3_600_000, strict=True)]


class Burst(Model):
    """Gilbert-Elliott loss: a chain that steps between a good and a bad state with each message."""

    start: Probability
    end: Probability
    loss: Probability = 1.0


class Channel(Model):
    """What happens to the messages from one link to another."""

    loss: Probability = 0.0
    burst: Burst | None = None
    delay_ms: Annotated[tuple[Milliseconds, Milliseconds], BeforeValidator(_as_span)] = (0.0, 0.0)
    reorder: Probability = 0.0
    reorder_ms: Milliseconds = 50.0
    duplicate: Probability = 0.0
    corrupt: Probability = 0.0

    @model_validator(mode="after")
    def _check_delay(self) -> Self:
        if self.delay_ms[0] > self.delay_ms[1]:
            raise ValueError("delay_ms is [least, most], so the smaller number comes first")
        return self


class Pair(Channel):
    """Overrides the network's settings for chosen senders and receivers. None means all."""

    senders: Ids | None = Field(default=None, alias="from")
    receivers: Ids | None = Field(default=None, alias="to")
    both_ways: bool = False

    def covers(self, sender: str, receiver: str) -> bool:
        def forward(a: str, b: str) -> bool:
            return (self.senders is None or a in self.senders) and (
                self.receivers is None or b in self.receivers
            )

        return forward(sender, receiver) or (self.both_ways and forward(receiver, sender))


class Clock(Model):
    link: Ids
    speed: Annotated[float, Field(ge=0.001, le=1000)]


class ScenarioEvent(Model):
    at_round: Round
    action: Action
    link: Ids = ()
    for_s: Seconds | None = None
    for_rounds: Annotated[Round, Field(ge=1)] | None = None
    rate: Rate | None = None
    weight: Weight | None = None
    others: Ids | None = None
    """The far side of a conflict or a partition. None means every link not in `link`."""
    one_way: bool = False
    """The others stop hearing `link`, which still hears them."""
    node: Annotated[int, Field(ge=0, strict=True)] | None = None
    """The node of an embedded cluster that kill-broker kills. None means all of them."""

    @model_validator(mode="before")
    @classmethod
    def _accept_plural(cls, values: Any) -> Any:
        if isinstance(values, dict) and "link" not in values:
            return {"link" if key == "links" else key: value for key, value in values.items()}
        return values

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        needed, optional = _KEYS[self.action]
        if missing := sorted(key for key in needed if not getattr(self, key)):
            raise ValueError(f"{self.action} needs {' and '.join(missing)}")
        if extra := sorted(self.model_fields_set - needed - optional - {"at_round", "action"}):
            raise ValueError(f"{self.action} takes no {' or '.join(extra)}")
        if self.action == "conflict" and self.others:
            if both := sorted({*self.link} & {*self.others}):
                raise ValueError(f"link {quote(both[0])} cannot conflict with itself")
            if len(self.link) * len(self.others) > MAX_UNKNOWN_CONFLICTS:
                raise ValueError(f"an event may add at most {MAX_UNKNOWN_CONFLICTS:,} conflicts")
        return self

    def lasts_in(self, round: int) -> bool:
        """Return whether a change of the air holds in this round."""
        return 0 <= round - self.at_round < (self.for_rounds or inf)

    def cuts(self, sender: str, receiver: str) -> bool:
        """Return whether this is a partition that stops messages from sender to receiver."""

        def outward(a: str, b: str) -> bool:
            far = b not in self.link if self.others is None else b in self.others
            return a in self.link and far

        return self.action == "partition" and (
            outward(sender, receiver) or (not self.one_way and outward(receiver, sender))
        )


class Scenario(Model):
    format: Literal[1] = 1
    network: Channel = Field(default_factory=Channel)
    pairs: tuple[Pair, ...] = Field(default=(), alias="pair")
    clocks: tuple[Clock, ...] = Field(default=(), alias="clock")
    events: tuple[ScenarioEvent, ...] = Field(default=(), alias="event")

    def channel(self, sender: str, receiver: str) -> Channel:
        channel = self.network
        for pair in self.pairs:
            if pair.covers(sender, receiver):
                keys = pair.model_fields_set & Channel.model_fields.keys()
                channel = channel.model_copy(update={key: getattr(pair, key) for key in keys})
        return channel

    def as_table(self) -> dict[str, Any]:
        """Return what a TOML file of this scenario holds."""
        table = self.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude_none=True)
        return {"format": FORMAT, **table}

    def check_links(self, ids: Collection[str], source: str) -> None:
        for place, named in self._named_links():
            for link in named or ():
                if link not in ids:
                    raise InputError(
                        f"{source}, {place}: there is no link {quote(link)}. "
                        f"{suggestion(link, ids)}"
                    )

    def _named_links(self) -> Iterator[tuple[str, tuple[str, ...] | None]]:
        for number, pair in enumerate(self.pairs, 1):
            yield f"pair {number}, from", pair.senders
            yield f"pair {number}, to", pair.receivers
        for number, clock in enumerate(self.clocks, 1):
            yield f"clock {number}", clock.link
        for number, event in enumerate(self.events, 1):
            yield f"event {number}", event.link
            yield f"event {number}, others", event.others


def read_scenario(path: str | os.PathLike[str]) -> Scenario:
    # Imported here, because every agent loads this module, and none reads a scenario.
    import tomllib

    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: a scenario may be at most {MAX_FILE_BYTES >> 20} MiB.")
    try:
        table = tomllib.loads(_decode(data))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid TOML: {error}.") from None
    # An old code page does no harm in a comment, but a link's id must not be guessed at.
    if "\N{REPLACEMENT CHARACTER}" in str(table):
        raise InputError(f"{path}: this is not Unicode text. Save it as UTF-8.")
    if not table:
        raise InputError(f"{path} is empty. For a run without faults, leave out --faults.")
    if isinstance(found := table.get("format"), int) and found > FORMAT:
        raise InputError(f"{path}: format {found} is from a newer bethemesh. Upgrade to read it.")
    return Scenario.checked(table, str(path))


def _decode(data: bytes) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
