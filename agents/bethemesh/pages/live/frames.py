"""Turns the collector's knowledge and the run's history into what a browser shows.

A frame is the whole picture and never a difference, so a browser may miss any number of them.
"""

from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from pydantic_core import to_json

from bethemesh.analysis.arrays import Flags, Floats, Indices
from bethemesh.pages.envelope import Envelope
from bethemesh.pages.html import render
from bethemesh.pages.layout import lay_out
from bethemesh.pages.live.follower import Follower, ServedFollower
from bethemesh.pages.live.health import Health, Snapshot
from bethemesh.pages.live.metrics import Metrics
from bethemesh.pages.score import in_pairs
from bethemesh.pages.shades import NO_RATE, Scale
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult, Timing
from bethemesh.verdict.summary import summarize
from bethemesh.verdict.wording import statement

STATIC = Path(__file__).with_name("static")
LINES = 32
MAX_LINKS_IN_LAST_FRAME = 500

_READ_S, _LAST_READ_S = 0.5, 3.0
_GONE = ("dead", "failed", "off-air", "done")


def _short(values: Floats) -> list[float]:
    """Five digits are more than a chart can show."""
    return [float(f"{value:.5g}") for value in values.tolist()]


def _span(low: Floats, high: Floats) -> list[list[float]]:
    """Return [lows, highs], or only the lows if they are the same."""
    lows, highs = _short(low), _short(high)
    return [lows] if np.array_equal(lows, highs, equal_nan=True) else [lows, highs]


def _line(envelope: Envelope, place: int) -> list[list[float]]:
    return _span(envelope.low[:, place], envelope.high[:, place])


def _curve(rounds: Floats, values: Floats) -> dict[str, Any]:
    rounds, low, high = in_pairs(rounds, values)
    return {"rounds": rounds.tolist(), "span": _span(low, high)}


def _chart(envelope: Envelope) -> dict[str, Any]:
    places = envelope.telling_links(LINES)
    return {
        "lines": [(place, _line(envelope, place)) for place in places],
        "band": _span(*envelope.band()) if envelope.low.shape[1] > LINES else None,
    }


class _Moment(NamedTuple):
    """The values on show. NaN marks a link that is off the air."""

    rounds: Indices
    y: Floats
    r: Floats
    rates: Floats | None

    def of(self, place: int) -> dict[str, float | None] | None:
        if np.isnan(self.y[place]):
            return None
        return {
            "round": self.rounds.item(place),
            "y": self.y.item(place),
            "r": self.r.item(place),
            "rate": None if self.rates is None else self.rates.item(place),
        }


class Frames:
    """All of this is slow, so one thread calls it, and never the collector's."""

    def __init__(self, folder: RunFolder, earlier: RunResult | None) -> None:
        """`earlier` is what a coordinator before this one wrote, which is no longer the verdict."""
        self._folder, self._earlier = folder, earlier
        graph = crc32(repr((folder.topology.ids, folder.topology.adjacency)).encode())
        self._identity = f"{folder.manifest.run} {folder.manifest.created} {graph}"
        self._now: _Moment | None = None
        self._verdict: dict[str, Any] | None = None

    @cached_property
    def metrics(self) -> Metrics:
        return Metrics(self._folder)

    @cached_property
    def _history(self) -> Follower:
        return (ServedFollower if self._folder.settings.serve else Follower)(self._folder)

    @cached_property
    def page(self) -> bytes:
        folder = self._folder
        return render(
            STATIC / "live.html",
            folder,
            lay_out(folder.topology),
            identity=self._identity,
            last_round=folder.last_round,
            colors=[NO_RATE] * len(folder.topology),
            scale_name="Rate",
            scale=Scale(),
        ).encode()

    def link(self, snapshot: Snapshot, place: int) -> bytes:
        """Return what one agent knows, and its own history."""
        return to_json(self._detail(self._health(snapshot), place), inf_nan_mode="null")

    def frame(self, snapshot: Snapshot, is_last: bool = False) -> bytes:
        """The last frame also tells of each link, because nobody will be left to ask."""
        history, settings = self._history, self._folder.settings
        history.read_on(_LAST_READ_S if is_last else _READ_S)
        health = self._health(snapshot)
        states = np.array(health.states)
        history.note_vanished(health.vanished())
        # A dead agent's radio keeps its last r. It counts as gone only where neighbours drop it.
        is_held = (states == "dead") & (not settings.drops_silent)
        active = ~np.isin(states, _GONE) | (is_held & (history.reached >= 0))
        self._now = now = self._moment(
            snapshot, np.isin(states, ("dead", "off-air")) & ~is_held, active
        )
        shown = now.y if now.rates is None else np.where(np.isnan(now.y), np.nan, now.rates)
        planned, delivery = now.y, None
        if history.airtime:
            if not settings.serve:
                planned = np.where(np.isnan(now.y), np.nan, history.airtime.lately()[1])
            rounds, ratios = history.airtime.ratios()
            delivery = {"rounds": rounds.tolist(), **_chart(ratios)}
        else:
            history.rescore(expected=np.ones_like(active) if history.is_behind else active)

        reached = history.reached[active] if active.any() else history.reached.max(keepdims=True)
        scale = Scale.of(shown)
        scored, real, intended = history.score.curves()
        counters = [status.counters for status in snapshot.statuses.values()]
        if is_last and set(health.states) <= {"done", "off-air"} and not settings.serve:
            self._judge()
        frame = {
            "identity": self._identity,
            "phase": self._phase(snapshot, health, is_last),
            "verdict": self._read_verdict(),
            "reached": [max(0, int(reached.min())), max(0, int(reached.max()))],
            "messages": {
                name: sum(getattr(each, name) for each in counters)
                for name in ("sent", "resent", "dropped")
            },
            "states": health.states,
            "broken": health.broken(),
            "is_exact": now.rates is not None,
            "colors": scale.shades(shown),
            "scale": scale,
            "rounds": history.y.centers.tolist(),
            "y": _chart(history.y),
            "r": _chart(history.r),
            "score": {"real": _curve(scored, real), "intended": _curve(scored, intended)},
            "score_now": history.score.judge(int(now.rounds.max()), planned, now.rates),
            "delivery": delivery,
            "timeline": [
                entry._asdict() for entry in history.timeline.entries(int(reached.max()) + 1)
            ],
        }
        if is_last:
            places = range(len(states) if len(states) <= MAX_LINKS_IN_LAST_FRAME else 0)
            frame["links"] = [self._detail(health, place) for place in places]
        return to_json(frame, inf_nan_mode="null")

    def _moment(self, snapshot: Snapshot, absent: Flags, active: Flags) -> _Moment:
        history = self._history
        is_lock_step = self._folder.settings.mode == "sync"
        rounds, values = (
            history.in_step(active) if is_lock_step else (history.reached, history.newest)
        )
        if self._folder.settings.until_settled:
            values = np.where(active, values, history.newest)
        # Neither a dead link nor one that left for good has a row to say so.
        y, r = np.where(absent, np.nan, values)
        if history.airtime and self._folder.settings.serve:
            statuses = map(snapshot.statuses.get, self._folder.topology.ids)
            rates: Floats | None = np.array([k and k.airtime for k in statuses], dtype=float)
        elif history.airtime:
            rates = history.airtime.lately()[0]
        else:
            rates = history.score.service_rates(int(rounds.max()), r)
        return _Moment(rounds.copy(), y, r, rates)

    def _health(self, snapshot: Snapshot) -> Health:
        folder, history = self._folder, self._history
        ids = folder.topology.ids
        silent = np.isnan(history.newest[0]) & (history.reached >= 0)
        left = (
            link
            for link, status in snapshot.statuses.items()
            if status.phase == "done"
            and status.round < folder.last_round
            and not folder.settings.until_settled
        )
        off_air = {*left, *(ids[place] for place in np.flatnonzero(silent))}
        # A served process may be back without a line in the log, and a will tells if it dies again.
        killed = history.killed.keys() - (snapshot.ages_s if folder.settings.serve else ())
        return Health(folder.topology, folder.settings, snapshot, killed, off_air)

    def _detail(self, health: Health, place: int) -> dict[str, Any]:
        history, now = self._history, self._now
        return {
            **health.knowledge(place),
            "own": now and now.of(place),
            "rounds": history.y.centers.tolist(),
            "lines": {"y": _line(history.y, place), "r": _line(history.r, place)},
        }

    def _phase(self, snapshot: Snapshot, health: Health, is_last: bool) -> str:
        if self._folder.settings.serve:
            return self._served_phase(snapshot, health, is_last)
        states = set(health.states)
        if self._read_verdict() or (states <= set(_GONE) and not self._history.is_behind):
            return "ended"
        if is_last:
            is_fatal = bool(states & {"dead", "failed"}) and not self._folder.settings.drops_silent
            return "ended" if is_fatal else "stopped"
        if self._history.is_behind:
            return "loading"
        if snapshot.online_s is None:
            return "no-broker"
        return (
            "running" if any(status.round for status in snapshot.statuses.values()) else "starting"
        )

    def _served_phase(self, snapshot: Snapshot, health: Health, is_last: bool) -> str:
        if is_last or snapshot.online_s is None:
            return "unwatched" if is_last else "no-broker"
        if self._history.is_behind or not snapshot.ages_s:
            return "loading" if snapshot.ages_s else "starting"
        moves = any(not k.settled and health.is_up(link) for link, k in snapshot.statuses.items())
        return "running" if moves else "settled"

    def _read_verdict(self) -> dict[str, Any] | None:
        if self._folder.settings.serve:
            return None
        if self._verdict is None and (result := self._folder.result()) and result != self._earlier:
            self._verdict = _shown(result)
        return self._verdict

    def _judge(self) -> None:
        """Reach the verdict that a launcher reaches only after it has closed this page."""
        if self._read_verdict() is None and len(self._folder.topology) <= MAX_LINKS_IN_LAST_FRAME:
            self._verdict = _shown(summarize(self._folder, None, Timing(), optimum=None))


def _shown(result: RunResult) -> dict[str, Any]:
    verdict = statement(result)
    return verdict._asdict() | {
        "status": result.status,
        "lines": [k._asdict() for k in verdict.lines],
    }
