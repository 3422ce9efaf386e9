"""Decides what becomes of each message that one link receives."""

from hashlib import blake2b
from struct import Struct
from typing import NamedTuple

from pydantic import Field

from bethemesh.faults.scenario import Channel, Scenario
from bethemesh.protocol.model import MAX_ROUNDS, Model
from bethemesh.protocol.settings import LinkConfig

_DRAWS = Struct("<7Q")
_UNIT = 2.0**-53


class Cut(Model):
    """One link's side of a partition."""

    senders: tuple[str, ...]
    at_round: int
    for_s: float | None = None


class LinkFaults(Model):
    """The part of a scenario that concerns one link. It names no link but the neighbours."""

    seed: int = 0
    channels: dict[str, Channel] = Field(default_factory=dict)
    cuts: tuple[Cut, ...] = ()
    clock_speed: float = Field(1.0, gt=0)

    @classmethod
    def of(cls, link: LinkConfig, scenario: Scenario, seed: int) -> "LinkFaults | None":
        """Return the link's share of a scenario, or None if it has none."""
        perfect = Channel().model_dump()
        channels = {}
        if scenario.pairs or scenario.network.model_fields_set:
            every = {sender: scenario.channel(sender, link.id) for sender in link.neighbors}
            channels = {s: each for s, each in every.items() if each.model_dump() != perfect}
        cuts = tuple(
            Cut(senders=senders, at_round=event.at_round, for_s=event.for_s)
            for event in scenario.events
            if (senders := tuple(s for s in link.neighbors if event.cuts(s, link.id)))
        )
        speeds = [clock.speed for clock in scenario.clocks if link.id in clock.link]
        if not (channels or cuts or speeds):
            return None
        return cls(seed=seed, channels=channels, cuts=cuts, clock_speed=speeds[-1] if speeds else 1)


class Copy(NamedTuple):
    """One arrival of a message."""

    delay_s: float
    damage: float | None = None
    """How far into the payload, from 0 to 1, a bit is flipped."""


UNHARMED = [Copy(0.0)]


def _digest(channel: bytes, round: int, attempt: int) -> bytes:
    return blake2b(b"%b%d\n%d" % (channel, round, attempt), digest_size=_DRAWS.size).digest()


def _draws(digest: bytes) -> list[float]:
    return [(word >> 11) * _UNIT for word in _DRAWS.unpack(digest)]


def flip_bit(payload: bytes, damage: float) -> bytes:
    place, bit = divmod(int(damage * 8 * len(payload)), 8)
    return payload[:place] + bytes([payload[place] ^ 1 << bit]) + payload[place + 1 :]


class Fates:
    """Fates follow from the seed and from (sender, receiver, round, attempt), never from timing.

    Partitions are the exception, since they last for a time.
    """

    def __init__(self, receiver: str, faults: LinkFaults, first_round: int = 0) -> None:
        self._channels = {
            sender: (
                f"{faults.seed}\n{sender}\n{receiver}\n".encode(),
                each.loss,
                not (
                    each.burst or each.delay_ms[1] or each.reorder or each.duplicate or each.corrupt
                ),
            )
            for sender, each in faults.channels.items()
        }
        """What each channel's draws follow from, its loss, and whether that is all it does."""
        self._faults = faults
        # A link that restarts after a partition began must not suffer it a second time.
        self._cuts = [c for c in faults.cuts if c.for_s is None or c.at_round >= first_round]
        self._cut_since: dict[int, float] = {}
        self._bursts: dict[str, tuple[int, int, bool, bool]] = {}

    def copies(self, sender: str, round: int, attempt: int, now: float) -> list[Copy]:
        """Return the arrivals of one message: none if it is lost, two if it is duplicated."""
        if self._cuts and self._is_cut(sender, round, now):
            return []
        if (channel := self._channels.get(sender)) is None:
            return UNHARMED
        name, loss, only_loses = channel
        digest = _digest(name, round, attempt)
        if only_loses:
            return [] if (_DRAWS.unpack(digest)[1] >> 11) * _UNIT < loss else UNHARMED

        _, lose, wait, reorder, duplicate, corrupt, other = _draws(digest)
        settings = self._faults.channels[sender]
        if settings.burst and self._is_bad(sender, round, attempt):
            loss = 1 - (1 - loss) * (1 - settings.burst.loss)
        if lose < loss:
            return []
        least, most = settings.delay_ms
        delay_ms = (
            least + wait * (most - least) + (reorder < settings.reorder) * settings.reorder_ms
        )
        copies = [Copy(delay_ms / 1000, other if corrupt < settings.corrupt else None)]
        if duplicate < settings.duplicate:
            copies.append(Copy((least + other * (most - least)) / 1000))
        return copies

    def _is_bad(self, sender: str, round: int, attempt: int) -> bool:
        """Run the chain along the rounds, and from this round along its resends."""
        burst = self._faults.channels[sender].burst
        assert burst is not None

        def step(bad: bool, round: int, attempt: int) -> bool:
            draw = _draws(_digest(self._channels[sender][0], round, attempt))[0]
            return draw >= burst.end if bad else draw < burst.start

        # Only the last position is kept, as a served link's messages have no end.
        at, tries, began_bad, bad = self._bursts.get(sender, (-1, 0, False, False))
        if round != at:
            if not at < round <= at + MAX_ROUNDS:
                at, began_bad = max(0, round - MAX_ROUNDS) - 1, False
            for each in range(at + 1, round + 1):
                began_bad = step(began_bad, each, 0)
        if round != at or attempt < tries:
            tries, bad = 0, began_bad
        for each in range(tries + 1, attempt + 1):
            bad = step(bad, round, each)
        self._bursts[sender] = round, attempt, began_bad, bad
        return bad

    def _is_cut(self, sender: str, round: int, now: float) -> bool:
        is_cut = False
        for number, cut in enumerate(self._cuts):
            if sender in cut.senders and round >= cut.at_round:
                since = self._cut_since.setdefault(number, now)
                is_cut |= cut.for_s is None or now < since + cut.for_s
        return is_cut
