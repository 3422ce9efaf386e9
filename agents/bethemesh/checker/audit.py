"""Checks what a run folder claims, from its files alone."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from bethemesh.algorithms.registry import BASELINES, find_algorithm
from bethemesh.checker import served
from bethemesh.checker.central import check_lock_step
from bethemesh.checker.evidence import Evidence, Judgement, Verdict, mismatch, stranger
from bethemesh.checker.replay import Replay, check_updates
from bethemesh.checker.served_evidence import ServedEvidence
from bethemesh.errors import InputError, quote
from bethemesh.runfolder.folder import RunFolder


class Check(NamedTuple):
    claim: str
    verdict: Verdict
    detail: str


def audit(folder: RunFolder, budget: int | None = None, trust: bool = False) -> list[Check]:
    """Judge each claim, recomputing at most about `budget` updates in plain Python for each.

    A folder may come from anyone, so a `module:Class` that it names is imported only with `trust`.
    """
    return check_evidence(evidence_of(folder), budget, trust)


def evidence_of(folder: RunFolder) -> Evidence:
    return ServedEvidence(folder) if folder.settings.serve else Evidence(folder)


def check_evidence(
    evidence: Evidence, budget: int | None = None, trust: bool = False
) -> list[Check]:
    """Like `audit`, for a caller that needs the trace too and would not read it twice."""
    if isinstance(evidence, ServedEvidence):
        neighbors, gaps = served.check_neighbors(evidence), served.check_gaps(evidence)
        replay: Replay = served.ServedReplay(evidence)
    else:
        neighbors, gaps = _check_neighbors(evidence), _check_gaps(evidence)
        replay = Replay(evidence)
    if obstacle := _obstacle(evidence.settings.algorithm, trust):
        updates = central = obstacle
    else:
        updates, central = check_updates(replay, budget), check_lock_step(evidence, budget)
    return [
        Check("Agents heard only neighbours", *neighbors),
        Check("Each update follows from what its agent had", *updates),
        Check("The trace has no gaps", *gaps),
        Check("Lock step equals a centralised computation", *central),
        Check("The result is the trace's last round", *_check_result(evidence)),
    ]


def _obstacle(algorithm: str, trust: bool) -> Judgement | None:
    if algorithm in BASELINES:
        return "unknown", f"{algorithm} learns from the medium, and its trace holds no messages."
    if ":" in algorithm and not trust:
        return "unknown", f"This would run the code of {quote(algorithm)}. Allow it with --trust."
    try:
        find_algorithm(algorithm)
    except InputError as error:
        return "unknown", str(error)
    return None


def _check_neighbors(evidence: Evidence) -> Judgement:
    heard: dict[str | None, list[str]] = defaultdict(list)
    for event in evidence.events:
        if event.kind == "heard":
            heard[event.link] += event.detail
    for id, status in evidence.folder.statuses().items():
        heard[id] += status.heard
    for link in evidence.topology.links:
        if flaw := stranger(link.id, heard[link.id], link.neighbors):
            return flaw
    pairs = sum(len(set(heard[link])) for link in evidence.topology.ids)
    if not pairs and evidence.topology.conflict_count:
        return "unknown", "The folder records no one as heard."
    return "valid", f"Each of the {pairs:,} senders that agents recorded is a neighbour of theirs."


def _check_gaps(evidence: Evidence) -> Judgement:
    folder, copies = evidence.folder, evidence.trace.copies
    result = folder.result()
    is_complete = result is not None and result.problem is None
    dropped = {event.detail for event in evidence.events if event.kind == "dropped"}
    movers = {k for e in folder.scenario.events if e.action in ("join", "leave") for k in e.link}

    for place, link in enumerate(evidence.topology.ids):
        present = np.flatnonzero(copies[:, place])
        end = int(present[-1]) + 1 if len(present) else 0
        if len(wrong := np.flatnonzero(copies[:end, place] != 1)):
            found = copies[wrong[0], place]
            return "invalid", f"Link {quote(link)} has {found} rows for round {wrong[0]}."
        if link not in movers and len(
            blank := np.flatnonzero(np.isnan(evidence.trace.y[:end, place]))
        ):
            return "invalid", f"Link {quote(link)} has no values in round {blank[0]}."
        if flaw := evidence.misnumbered(link):
            return flaw
        is_gone = any(evidence.rounds_of(link, kind) for kind in ("kill", "pause", "died"))
        may_stop = (
            end in evidence.rounds_of(link, "leave")
            or end - 1 in evidence.timeline(link, "agreed", None).values
            or (evidence.settings.drops_silent and (is_gone or link in dropped))
        )
        if end > folder.last_round + 1 or (
            is_complete and end <= folder.last_round and not may_stop
        ):
            return "invalid", (
                f"Link {quote(link)} has {end:,} rows, not {folder.last_round + 1:,}."
            )
    if not is_complete:
        return "unknown", f"None in its {copies.sum():,} rows, but the run is incomplete."
    return "valid", f"Each of its {copies.sum():,} rows is there once."


def _check_result(evidence: Evidence) -> Judgement:
    if (result := evidence.folder.result()) is None:
        return "unknown", "The run wrote no result."
    if [link.id for link in result.links] != list(evidence.topology.ids):
        return "invalid", "Its links are not those of the topology."
    for link in result.links:
        if link.y is None or link.r is None:
            continue
        if (last := evidence.last_values(link.id)) is None:
            return "invalid", f"Link {quote(link.id)} has a result but no trace."
        for name, found, stated in zip("yr", last[1:], (link.y, link.r), strict=True):
            if found != stated:
                return mismatch(link.id, last[0], name, found, stated)
    return "valid", "Its y and r match, bit for bit."
