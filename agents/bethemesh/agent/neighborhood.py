"""All of a link's neighbours: whom it waits for, whom it has dropped, and what they have said."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from bethemesh.agent.neighbor import UNHEARD, Neighbor
from bethemesh.algorithms.base import Note
from bethemesh.errors import listing, quote
from bethemesh.protocol.messages import Heard, State, Vote
from bethemesh.protocol.plain import Plain
from bethemesh.protocol.settings import Rules

Inputs = tuple[dict[str, float], dict[str, Note], list[int]]
"""The values and notes of the neighbours that transmit, and how old each is, if any can be."""


class Neighborhood:
    """It follows the agent's round through `enter`."""

    def __init__(
        self,
        links: Iterable[str],
        dropped: Collection[str],
        known: bool,
        rules: Rules,
        speed: float,
    ) -> None:
        self._members = {link: Neighbor(known, link in dropped) for link in sorted(links)}
        self.has_dropped = bool(dropped)
        self.missing: set[str] = set()
        """Those for whom the present round waits."""
        self.strangers: dict[str, str] = {}
        """The algorithm of each that runs another than ours."""
        self._lock_step = rules.mode == "sync"
        self._timeout_s = rules.timeout_s / speed
        self._start_timeout_s = rules.start_timeout_s / speed
        self._round, self._is_closing, self._is_done = 0, False, False
        self._is_regular = False
        """Whether all keep in lock step: nobody is done or dropped, and values come in turn."""
        self._ahead: list[str] = []
        """Those whose value for the next round has come, as far as they are regular."""
        self._blank: dict[str, Any] = dict.fromkeys(self._members)
        self._whole: tuple[Sequence[Plain], float, dict[str, float]] | None = None
        """A round's states that all came at once, with the time and their values.

        The next such round outdates them, so they are filed only if `members` is looked at first.
        """

    @property
    def members(self) -> dict[str, Neighbor]:
        if self._whole is not None:
            (plains, then, _), self._whole = self._whole, None
            self._file(plains, then, plains[0].round, set())
        return self._members

    @property
    def dropped(self) -> tuple[str, ...]:
        return tuple(link for link, each in self.members.items() if each.dropped)

    def set_dropped(self, link: str, dropped: bool) -> None:
        self.members[link].dropped = dropped
        self.has_dropped, self._is_regular = bool(self.dropped), False

    def hear(self, state: State, now: float) -> Neighbor:
        neighbor, self._is_regular = self.members[state.link], False
        neighbor.hear(state, self._round, now)
        return neighbor

    def take(self, plains: Sequence[Plain], now: float) -> None:
        own_round = self._round
        is_whole = len(plains) == len(self.missing) == len(self._blank)
        if is_whole and self._is_regular and not self._ahead:
            rates = self._blank.copy()
            for plain in plains:
                if plain.round != own_round or plain.note_round is not None:
                    break
                rates[plain.link] = plain.y
            else:
                if all(rates.values()):
                    self._whole = plains, now, rates
                    self.missing.clear()
                    return
        self._file(plains, now, own_round, self.missing)

    def _file(self, plains: Iterable[Plain], now: float, own_round: int, missing: set[str]) -> None:
        members = self._members if self._whole is None else self.members
        for plain in plains:
            neighbor, round = members[plain.link], plain.round
            said, _, note, _ = neighbor.newest
            if (
                round > said
                and (round == own_round or round == own_round + 1)
                and plain.note_round == neighbor.note_round
            ):
                # What `keep` would do, for nearly every state of a run.
                neighbor.newest = neighbor.held[round & 1] = round, plain.y, note, plain.vote
                neighbor.heard_at = neighbor.quiet_since = now
                if round == own_round or not self._lock_step:
                    missing.discard(plain.link)
                else:
                    self._ahead.append(plain.link)
                continue
            self._is_regular = False
            is_kept = neighbor.keep(round, plain.y, plain.note_round, plain.vote, own_round, now)
            if missing and ((is_kept and round == own_round) or not self.needs(neighbor)):
                missing.discard(plain.link)

    def enter(self, round: int, is_closing: bool, is_done: bool) -> None:
        self._round, self._is_closing, self._is_done = round, is_closing, is_done
        if self._is_regular and not is_done:
            self.missing = set(self._members)
            if self._ahead:
                self.missing.difference_update(self._ahead)
                self._ahead = []
            return
        members, self._ahead = self.members, []
        if self._lock_step or is_done or is_closing:
            self.missing = {link for link, each in members.items() if self.needs(each)}
            self._is_regular = self._lock_step and not any(
                each.done or each.dropped or each.newest[0] > round for each in members.values()
            )
        else:
            self.missing = {k for k, n in members.items() if n.newest is UNHEARD and not n.dropped}

    def needs(self, neighbor: Neighbor) -> bool:
        if neighbor.dropped:
            return False
        said = neighbor.newest[0]
        if self._is_done:
            return not (neighbor.done or (said > self._round and self._lock_step))
        if self._lock_step:
            return neighbor.sample_for(self._round) is UNHEARD
        # Only the first and the closing exchange wait: the last r must match the last y.
        return said < 0 or (self._is_closing and said < self._round and not neighbor.done)

    def inputs(self, round: int) -> Inputs:
        if self._whole is not None:
            return self._whole[2], {}, []
        rates, notes, lags = {}, {}, []
        is_regular, is_newest, parity = self._is_regular, not self._lock_step, round & 1
        for link, each in self._members.items():
            if is_regular:
                _, y, note, _ = each.held[parity]
            else:
                said, y, note, _ = each.newest if is_newest else each.sample_for(round)
                if y is None or each.dropped:
                    continue
                lags.append(round - said)
            if y is not None:
                rates[link] = y
                if note is not None:
                    notes[link] = note
        return rates, notes, lags

    def votes(self, round: int) -> list[Vote]:
        counted = (each for each in self.members.values() if not each.dropped)
        samples = (each.sample_for(round) if self._lock_step else each.newest for each in counted)
        return [vote for *_, vote in samples if vote is not None]

    def newest_round(self) -> int:
        return max((k.newest[0] for k in self.members.values() if not k.dropped), default=-1)

    def replace(self, links: Iterable[str], now: float) -> None:
        known = self.members
        self._members = {k: known.get(k) or Neighbor(False, False, now) for k in sorted(links)}

    def excuse(self, seconds: float, now: float) -> None:
        """Leave out of everyone's silence a time in which we could not have heard."""
        for each in self.members.values():
            each.quiet_since = min(now, each.quiet_since + seconds)

    def overdue(self, now: float) -> list[str]:
        """Return those that a link on its own clock should ask to speak up."""
        patience_s = self._timeout_s / 2
        return [
            link
            for link, each in self.members.items()
            if each.lacks_note or (now - each.quiet_since > patience_s and self._is_watched(each))
        ]

    def silent(self, now: float) -> list[str]:
        timeout_s, start_timeout_s = self._timeout_s, self._start_timeout_s
        return [
            link
            for link, each in self.members.items()
            if now - each.quiet_since > (timeout_s if each.known else start_timeout_s)
            and (link in self.missing or self._is_watched(each))
        ]

    def describe_silence(self, silent: list[str], run: str, algorithm: str) -> str:
        if other := self.strangers.get(silent[0]):
            return f"its neighbour {quote(silent[0])} runs {quote(other)}, not {algorithm}"
        if self.members[silent[0]].known:
            return f"it heard nothing from {listing(silent)} for {self._timeout_s:g} s"
        return (
            f"it never heard from {listing(silent)} in {self._start_timeout_s:g} s. Check that "
            f"the neighbour is running in run {quote(run)}, and that the broker's ACL lets "
            "it write its state topic and this link read it"
        )

    def heard(self, now: float) -> dict[str, Heard]:
        return {
            link: Heard(round=each.newest[0], y=each.newest[1], age_s=round(now - each.heard_at, 3))
            for link, each in self.members.items()
            if each.newest is not UNHEARD
        }

    def _is_watched(self, neighbor: Neighbor) -> bool:
        """Return whether to expect news of a neighbour although no round waits for it."""
        return not (self._lock_step or self._is_done or neighbor.done or neighbor.dropped)
