"""Checks that each update follows from the values that its agent had."""

import json
from math import ceil, inf, isclose, isnan

import numpy as np

from bethemesh.agent.rounds import make_rule
from bethemesh.algorithms.base import Note, View
from bethemesh.checker.evidence import TOLERANCE, Evidence, Judgement, mismatch
from bethemesh.errors import quote


class _ViolationError(Exception):
    def __init__(self, judgement: Judgement) -> None:
        self.judgement = judgement


def check_updates(replay: "Replay", budget: int | None) -> Judgement:
    """Replay every link, or evenly spread links if that would pass `budget` updates."""
    total = replay.count_updates()
    stride = max(1, ceil(total / budget)) if budget else 1
    try:
        checked = sum(replay.link(link) for link in replay.links[::stride])
    except _ViolationError as violation:
        return violation.judgement
    if stride > 1:
        return (
            "unknown",
            f"A sample of {checked:,} of {total:,} updates holds. `bethemesh audit` checks all.",
        )
    if checked < total or not total:
        return (
            "unknown",
            f"{checked:,} of {total:,} updates hold. The trace lacks the others' inputs.",
        )
    return "valid", f"All {total:,} updates were recomputed."


class Replay:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self.links = evidence.links
        cap = evidence.settings.max_intensity
        self._cap = inf if cap is None else cap
        self._notes = {link: evidence.timeline(link, "note", None) for link in self.links}

    def count_updates(self) -> int:
        return int(np.isfinite(self._evidence.trace.y).sum())

    def link(self, link: str) -> int:
        """Return how many of the link's updates could be recomputed."""
        evidence, settings = self._evidence, self._evidence.settings
        place = evidence.topology.index[link]
        neighbors = sorted(evidence.topology.links[place].neighbors)
        rate, weight, heard = (
            evidence.rate(link),
            evidence.weight(link),
            evidence.timeline(link, "heard", []),
        )
        joins, retuned = set(evidence.rounds_of(link, "join")), {0, *rate.rounds, *weight.rounds}
        columns = (each[:, place].tolist() for each in (evidence.trace.y, evidence.trace.r))
        checked, step, last = 0, 0, None
        for round, (y, r) in enumerate(zip(*columns, strict=True)):
            if round in retuned:
                rule = make_rule(settings, link, rate.at(round), weight.at(round))
            if not evidence.trace.copies[round, place]:
                break
            if isnan(y):
                last = None
                continue
            if last is None or round in joins:
                step, held, memory = 0, 0.0, tuple[float, ...]()
                expected, note = rule.start(neighbors)
            else:
                expected, note, memory = last.y, last.note, last.memory
                if round in retuned and rule.goal == "rates":
                    expected = rule.start(neighbors).y
            self._compare(link, round, "y", y, expected)
            self._compare_note(link, round, note)

            step += 1
            if (known := self._inputs(link, round, heard.at(round))) is None:
                break
            last = rule.update(View(step, y, held, memory, *known, *evidence.measured(link, round)))
            self._compare(link, round, "r", r, min(last.r, self._cap))
            held = r
            checked += 1
        return checked

    def _inputs(
        self, link: str, round: int, heard: list[str]
    ) -> tuple[dict[str, float], dict[str, Note]] | None:
        """Return the neighbours' values and notes from their own traces, if those have them."""
        text = self._evidence.lags.get((link, round))
        try:
            lags = [int(lag) for lag in text.split()] if text else [0] * len(heard)
            sources = [
                (other, round - lag, self._evidence.said(other, round - lag))
                for other, lag in zip(heard, lags, strict=True)
            ]
        except (ValueError, KeyError, TypeError):
            detail = f"The lags of link {quote(link)} in round {round} do not match whom it heard."
            raise _ViolationError(("invalid", detail)) from None
        rates, notes = {}, {}
        for other, said, value in sources:
            if value is None:
                return None
            if isnan(value):
                detail = f"In round {round}, link {quote(link)} used a value of {quote(other)}"
                raise _ViolationError(("invalid", f"{detail} that was never sent."))
            rates[other] = value
            if (note := self._notes[other].at(said)) is not None:
                notes[other] = note
        return rates, notes

    def _compare(self, link: str, round: int, name: str, found: float, expected: float) -> None:
        if not isclose(found, expected, rel_tol=TOLERANCE, abs_tol=TOLERANCE):
            raise _ViolationError(mismatch(link, round, name, found, expected))

    def _compare_note(self, link: str, round: int, note: Note) -> None:
        recorded = self._notes[link].at(round)
        if note != recorded and json.loads(json.dumps(note)) != recorded:
            detail = (
                f"The note of link {quote(link)} in round {round} is not the one it should send."
            )
            raise _ViolationError(("invalid", detail))
