"""Takes one link from round to round: its algorithm, and the changes that its user scheduled."""

import json
from collections.abc import Mapping
from dataclasses import replace
from math import isfinite
from typing import Any

from bethemesh.agent.checkpoint import Progress, Record, Standing
from bethemesh.agent.meter import Airtime
from bethemesh.agent.neighbor import Sample
from bethemesh.algorithms.base import MAX_NOTE_BYTES, Algorithm, Note, Parameters, Update, View
from bethemesh.algorithms.blame import blame
from bethemesh.algorithms.feedback import Corrected
from bethemesh.algorithms.registry import find_algorithm
from bethemesh.errors import InputError
from bethemesh.protocol.messages import Event, Row
from bethemesh.protocol.settings import Change, LinkConfig, Rules

ASYNC_ROUNDS = 1000
MEASURED_ROUNDS = 400


class AlgorithmError(Exception):
    """The algorithm raised, or broke its side of the interface."""


def default_rounds(rules: Rules) -> int:
    algorithm = find_algorithm(rules.algorithm)
    # Stale values call for small steps, and so for more of them.
    is_damped = rules.mode == "async" and algorithm.goal == "utility"
    return max(algorithm.rounds, ASYNC_ROUNDS * is_damped, MEASURED_ROUNDS * rules.measures)


def check_feedback(rules: Rules) -> None:
    if rules.feedback and (reason := find_algorithm(rules.algorithm).refuses_feedback):
        raise InputError(
            f"{rules.algorithm} cannot use --feedback: {reason}. "
            "Use -a bum-clique, or -a bas-clique with target rates."
        )


def make_rule(rules: Rules, link: str, rate: float | None, weight: float) -> Algorithm:
    check_feedback(rules)
    algorithm, lock_step = find_algorithm(rules.algorithm), rules.mode == "sync"
    own = Parameters(
        link, rate, weight, rules.alpha, rules.beta, lock_step, rules.max_intensity, rules.feedback
    )
    try:
        rule = algorithm(own)
    except Exception as error:
        raise InputError(
            f"The algorithm {rules.algorithm} failed: __init__() raised {blame(error)}."
        ) from error
    return Corrected(rule) if rules.feedback and algorithm.corrected else rule


def on_air(
    samples: Mapping[str, Sample], round: int
) -> tuple[dict[str, float], dict[str, Note], list[int]]:
    """Return the values and notes of the neighbours that transmit, and how old each is."""
    rates, notes, lags = {}, {}, []
    for link, (said, value, note) in samples.items():
        if value is not None:
            rates[link] = value
            lags.append(round - said)
            if note is not None:
                notes[link] = note
    return rates, notes, lags


class Rounds:
    def __init__(self, link: LinkConfig, rules: Rules, saved: Record | None) -> None:
        self._link = link
        self._rules = rules
        self._row: Row | None = None
        self._events: list[Event] = []
        self._changes: dict[int, list[Change]] = {}
        for change in sorted(link.changes, key=lambda change: change.at_round):
            self._changes.setdefault(change.at_round, []).append(change)
        self.last = rules.last_round(find_algorithm(rules.algorithm).goal, default_rounds(rules))
        self.overloaded: tuple[str, ...] = ()
        """The links whose values could not be carried together in the last round of all."""
        self.progress = saved.progress if saved else Progress(0, 1, None, 0.0, (), None)
        self.standing = saved.standing if saved else Standing(link.rate, link.weight)
        self._rule = make_rule(rules, link.id, self.standing.rate, self.standing.weight)

    @property
    def intensity(self) -> float | None:
        """What the link's radio should use now. None while it is off the air, or has no r yet."""
        has_r = self.progress.step > 1 or self.standing.done
        return self.progress.r if has_r and self.progress.y is not None else None

    def begin(self, now: float) -> None:
        """Enter round 0: on the air, unless the first that the link does is to join later."""
        changes = (change for group in self._changes.values() for change in group)
        moves = [change.action for change in changes if change.action in ("join", "leave")]
        if moves[:1] != ["join"]:
            self._go_on_air(now)
        self._apply_changes(now)

    def complete(self, samples: Mapping[str, Sample], measured: Airtime | None, now: float) -> None:
        """Finish this round with the neighbours' values, and enter the next if there is one."""
        round, step, y, r, memory, _ = self.progress
        update = None
        if y is None:
            self._row = Row(round, round_time(now), None, None, "", False)
        else:
            rates, notes, lags = on_air(samples, round)
            # What a radio got before it was first set says nothing about our r.
            airtime, idle = measured if measured and step > 1 else (None, False)
            update = self._update(View(step, y, r, memory, rates, notes, airtime, idle))
            shown = " ".join(map(str, lags)) if any(lags) else ""
            overloaded = bool(update.overloaded)
            self._row = Row(round, round_time(now), y, update.r, shown, overloaded, airtime)
            if airtime is not None and idle != self.standing.idle:
                self.amend(idle=idle)
                self.log("backlog", now, not idle)
            self._observe(tuple(rates), update, now)

        if round == self.last:
            if update:
                self.progress = self.progress._replace(r=update.r)
            self.amend(done=True)
            return
        if update:
            self.progress = Progress(round + 1, step + 1, update.y, update.r, update.memory, y)
            if update.note is not None or self.standing.notes:
                self._set_note(update.note, now)
        else:
            self.progress = Progress(round + 1, 1, None, 0.0, (), None)
        if self._changes:
            self._apply_changes(now)

    def note_at(self, round: int) -> tuple[int | None, Note]:
        """Return the note of this round or the last, and the round since which it holds."""
        for since, note in reversed(self.standing.notes):
            if since <= round:
                return (None, None) if note is None else (since, note)
        return None, None

    def log(self, kind: str, now: float, detail: Any = None) -> None:
        number, round = self.standing.events, self.progress.round
        self._events.append(
            Event(
                link=self._link.id,
                number=number,
                round=round,
                time_s=round_time(now),
                kind=kind,
                detail=detail,
            )
        )
        self.amend(events=number + 1)

    def amend(self, **fields: Any) -> None:
        self.standing = replace(self.standing, **fields)

    def take_record(self) -> Record:
        record = Record(self.progress, self.standing, self._row, tuple(self._events))
        self._row = None
        self._events.clear()
        return record

    def _update(self, view: View) -> Update:
        try:
            update = self._rule.update(view)
            valid = 0 < update.y < 1 and isfinite(update.r) and all(map(isfinite, update.memory))
        except Exception as error:
            raise AlgorithmError(f"update() raised {blame(error)}") from error
        if not valid:
            raise AlgorithmError(
                f"update() gave y = {update.y}, r = {update.r} and memory {update.memory}, "
                "but y must lie between 0 and 1, and all must be finite"
            )
        cap = self._rules.max_intensity
        r = update.r if cap is None else min(update.r, cap)
        return Update(float(r), float(update.y), tuple(map(float, update.memory)), *update[3:])

    def _observe(self, heard: tuple[str, ...], update: Update, now: float) -> None:
        if heard != self.standing.heard:
            self.amend(heard=heard)
            self.log("heard", now, list(heard))
        if update.remark != self.standing.remark:
            self.amend(remark=update.remark)
            self.log("remark", now, update.remark)
        if update.overloaded and self.progress.round == self.last:
            self.overloaded = update.overloaded
            self.log("overloaded", now, list(update.overloaded))

    def _set_note(self, note: Note, now: float) -> None:
        round = self.progress.round
        current = self.note_at(round)[1]
        if note is current or note == current:
            return
        try:
            text = json.dumps(note, allow_nan=False, separators=(",", ":"), ensure_ascii=False)
        except (TypeError, ValueError) as error:
            raise AlgorithmError(f"its note is not JSON data: {error}") from error
        if len(text.encode()) > MAX_NOTE_BYTES:
            raise AlgorithmError(f"its note is longer than {MAX_NOTE_BYTES:,} bytes")
        # Through JSON, so that neighbours see the same data in the simulator as over MQTT.
        if (note := json.loads(text)) != current:
            earlier = [entry for entry in self.standing.notes if entry[0] < round]
            self.amend(notes=(*earlier[-1:], (round, note)))
            self.log("note", now, note)

    def _start(self) -> tuple[float, Note]:
        try:
            y, note = self._rule.start(sorted(self._link.neighbors))
            valid = 0 < y < 1
        except Exception as error:
            raise AlgorithmError(f"start() raised {blame(error)}") from error
        if not valid:
            raise AlgorithmError(f"start() gave y = {y}, which is not between 0 and 1")
        return float(y), note

    def _go_on_air(self, now: float) -> None:
        # The step count starts afresh, so a latecomer is not frozen by a decayed step size.
        y, note = self._start()
        self.progress = self.progress._replace(step=1, y=y, r=0.0, memory=())
        self.amend(back_at=None)
        self._set_note(note, now)

    def _apply_changes(self, now: float) -> None:
        round = self.progress.round
        if self.standing.back_at is not None and now >= self.standing.back_at:
            self.log("join", now)
            self._go_on_air(now)
        changes = self._changes.get(round, [])
        for change in changes:
            self.log(change.action, now, change.value)
            if change.action == "leave":
                self.progress = self.progress._replace(y=None)
                self.amend(back_at=now + change.for_s if change.for_s else None)
            elif change.action == "join":
                self._go_on_air(now)
            else:
                self._retune(change.action, change.value)
        if changes and self.progress.y is None and not self._returns_after(round):
            self.amend(done=True)

    def _retune(self, action: str, value: float | None) -> None:
        self.amend(**{action.removeprefix("set-"): value})
        self._rule = make_rule(self._rules, self._link.id, self.standing.rate, self.standing.weight)
        if self._rule.goal == "rates" and self.progress.y is not None:
            self.progress = self.progress._replace(y=self._start()[0])

    def _returns_after(self, round: int) -> bool:
        joins = (c for c in self._link.changes if c.action == "join" and c.at_round > round)
        return self.standing.back_at is not None or any(joins)


def round_time(now: float) -> float:
    return round(now, 4)
