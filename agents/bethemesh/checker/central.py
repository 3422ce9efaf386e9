"""Checks a lock-step run against a computation that sees the whole graph at once."""

import math
from itertools import islice

import numpy as np

from bethemesh.agent.rounds import make_rule
from bethemesh.algorithms.lockstep import lock_step
from bethemesh.analysis.arrays import Floats
from bethemesh.checker.evidence import TOLERANCE, Evidence, Judgement, mismatch
from bethemesh.errors import counted, quote
from bethemesh.protocol.settings import CHANGES


def check_lock_step(evidence: Evidence, budget: int | None) -> Judgement:
    if evidence.settings.mode != "sync":
        return "unknown", "An async run depends on timing, so it has no centralised twin."
    if any(event.kind == "dropped" for event in evidence.events):
        return "unknown", "A silent neighbour was dropped, at a round that timing decided."
    if evidence.lags:
        link, round = min(evidence.lags, key=lambda key: key[1])
        return "invalid", f"Link {quote(link)} used a value of another round in round {round}."

    # The links of an interrupted run stop at different rounds.
    left = [
        bool(evidence.rounds_of(link, "leave") or evidence.rounds_of(link, "agreed"))
        for link in evidence.topology.ids
    ]
    whole = np.asarray(((evidence.trace.copies > 0) | left).all(axis=1))
    rounds = len(whole) if whole.all() else int(whole.argmin())
    if not rounds:
        return "unknown", "No round is complete."
    if evidence.settings.algorithm in ("bas", "bum") and not evidence.settings.feedback:
        method = "numpy, sharing no code with the agents"
        expected = _by_numpy(evidence, rounds)
    elif any(event.action in CHANGES for event in evidence.folder.scenario.events):
        return "unknown", "Only bas and bum without feedback have a centralised form for changes."
    elif budget and rounds * len(evidence.topology) > budget:
        return "unknown", "This takes long. `bethemesh audit` checks it."
    else:
        method = "one loop over every link's rule, with no messages"
        expected = _by_rules(evidence, rounds)

    for name, found, wanted in zip(
        "yr", (evidence.trace.y, evidence.trace.r), expected, strict=True
    ):
        same = np.isclose(found[:rounds], wanted, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True)
        # The parts of a network agree on last rounds of their own.
        same |= (evidence.trace.copies[:rounds] == 0) & evidence.settings.until_settled
        if not same.all():
            round, place = map(int, np.argwhere(~same)[0])
            values = found.item(round, place), wanted.item(round, place)
            return mismatch(evidence.topology.ids[place], round, name, *values)
    return "valid", f"{counted(rounds, 'exchange')} recomputed by {method}."


def _by_rules(evidence: Evidence, rounds: int) -> tuple[Floats, Floats]:
    links = evidence.topology.links
    rules = {
        k.id: make_rule(evidence.settings, k.id, evidence.rate(k.id).at(0), k.weight) for k in links
    }
    neighbors = {link.id: link.neighbors for link in links}
    exchanges = islice(lock_step(rules, neighbors, evidence.measured), rounds)
    values = np.array([[(y, update.r) for y, update in each.values()] for each in exchanges])
    return values[..., 0], values[..., 1]


def _by_numpy(evidence: Evidence, rounds: int) -> tuple[Floats, Floats]:
    """Compute each round from the recorded one before it, which by induction covers the run.

    Running freely from the start would not do: while BUM oscillates, it amplifies the last bit
    in which two ways of summing differ.
    """
    settings, topology, n = evidence.settings, evidence.topology, len(evidence.topology)
    own = np.repeat(np.arange(n), [len(row) for row in topology.adjacency])
    other = np.array([j for row in topology.adjacency for j in row], dtype=int)
    target = np.array([evidence.rate(link).at(-1) or np.nan for link in topology.ids])
    weight = np.array([link.weight for link in topology.links])
    changes: dict[int, list[tuple[str, int, float]]] = {}
    for event in evidence.events:
        if event.link is not None and event.kind in ("set-rate", "set-weight", "join"):
            change = event.kind, topology.index[event.link], event.detail
            changes.setdefault(event.round, []).append(change)

    ys, rs = np.empty((2, rounds, n))
    t, following, held = np.zeros(n), np.full(n, 0.25), np.zeros(n)
    with np.errstate(all="ignore"):
        for round, y in enumerate(evidence.trace.y[:rounds]):
            for kind, place, value in changes.get(round, ()):
                if kind == "join":
                    t[place], following[place], held[place] = 0, 0.25, 0
                else:
                    (target if kind == "set-rate" else weight)[place] = value
            on_air = ~np.isnan(y)
            ys[round] = np.where(
                on_air, target if settings.algorithm == "bas" else following, np.nan
            )

            i, j = own[on_air[other]], other[on_air[other]]
            busiest = np.zeros(n)
            np.maximum.at(busiest, i, y[j])
            outside = y + busiest >= 1
            contention = np.bincount(i, np.log1p(-y[i] - y[j]), n)
            r = np.log(y) + (np.bincount(i, minlength=n) - 1) * np.log1p(-y) - contention
            cap = np.inf if settings.max_intensity is None else settings.max_intensity
            rs[round] = held = np.minimum(np.where(outside, held, r), cap)

            t += 1
            ceiling = (1 + y - busiest - 1 / (5 * t**0.25)) / 2
            ascent = y + (settings.beta * weight * y**-settings.alpha - r) / np.sqrt(t)
            floor = 1 / (100 * np.log(t + math.e))
            following = np.maximum(floor, np.where(outside, ceiling, np.minimum(ascent, ceiling)))
    return ys, rs
