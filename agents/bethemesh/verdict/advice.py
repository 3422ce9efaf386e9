"""What a user should be told about a run, beyond its numbers."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import log

from bethemesh.algorithms.registry import BASELINES
from bethemesh.analysis.delivery import RADIO_CAP
from bethemesh.analysis.settling import LARGE_MISS, Y_TOLERANCE
from bethemesh.errors import counted, links_named, quote
from bethemesh.protocol.messages import Event
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult
from bethemesh.verdict.settling import Settling

USABLE_INTENSITY = log(500)
_RADIOS_NAMED = 3


def advise(
    folder: RunFolder, result: RunResult, settling: Settling, events: Sequence[Event]
) -> tuple[list[str], list[str]]:
    """Return the warnings, which call for action, and the notes, which do not."""
    warnings = [
        *_on_convergence(result, settling, events),
        *_on_intensities(folder, result),
        *_on_verdict(result),
        *_on_radios(folder, result, events),
        *_on_absence(result, events),
    ]
    if not result.served:
        warnings += [e.detail for e in events if e.kind == "died" and e.detail != result.problem]
    return warnings, [*_on_guarantee(folder, result), *_on_remarks(result, events)]


def _on_convergence(
    result: RunResult, settling: Settling, events: Sequence[Event]
) -> Iterator[str]:
    if result.status != "not-converged":
        return
    if result.served:
        stuck = sorted(link for link, row in settling.last_rows.items() if row.overloaded)
        yield (
            f"The values that {links_named(stuck)} last heard cannot be carried together."
            if stuck
            else f"{result.algorithm} had not yet settled. Serve it for longer."
        )
        return
    overloaded = sorted({link for e in events if e.kind == "overloaded" for link in e.detail})
    if overloaded and result.goal == "rates":
        yield f"The rates of {links_named(overloaded)} cannot be carried together."
        return
    if result.feedback:
        cause = "what links intend still drifts in the second half of the run"
    elif settling.swing > Y_TOLERANCE:
        cause = f"y still moves by up to {settling.swing:.2g} in the last tenth of the run"
    elif result.algorithm in BASELINES and (result.worst_error or 0) > LARGE_MISS:
        cause = f"a link's rate is still {result.worst_error:.0%} from what it intends"
    else:
        cause = "it has not stood still for long enough to tell"
    advice = "Give it more --rounds"
    if result.algorithm == "bum":
        advice += ", or try -a bum-clique (better on meshes) or -a bum-newton (the same limit)"
    rounds = counted(result.rounds, "round")
    yield f"{result.algorithm} has not converged after {rounds}: {cause}. {advice}."


def _on_verdict(result: RunResult) -> Iterator[str]:
    """Repeat what links do not get, for programs that look only at the warnings."""
    for answer in result.verdict.answers if result.verdict else ():
        if answer.holds is False and answer.question != "settled":
            yield answer.detail


def _on_intensities(folder: RunFolder, result: RunResult) -> Iterator[str]:
    intensities = {link.id: link.r for link in result.links if link.r is not None}
    cap = folder.settings.max_intensity
    if extreme := [link for link, r in intensities.items() if r > USABLE_INTENSITY]:
        yield (
            f"exp(r) is over 500 on {links_named(extreme, 3)} (r up to "
            f"{max(intensities.values()):.3g}), which is more than a radio's back-off can express. "
            f"--max-intensity {RADIO_CAP:g} caps it."
        )
    # For a utility the cap is part of the plan. A target that it holds back is missed.
    capped = [link for link, r in intensities.items() if r == cap]
    if capped and result.goal == "rates" and not result.feedback:
        yield f"--max-intensity holds back {links_named(capped, 3)}."


def _on_radios(folder: RunFolder, result: RunResult, events: Sequence[Event]) -> Iterator[str]:
    if folder.settings.measures and result.evaluation != "measured" and not result.problem:
        yield (
            "A link measured no airtime in the second half of the run, so the rates here are the "
            "model's for the last intensities."
        )
    troubles: dict[str, list[str]] = defaultdict(list)
    for event in events:
        if event.kind == "radio":
            troubles[event.link or ""].append(str(event.detail))
    for link, said in list(troubles.items())[:_RADIOS_NAMED]:
        latest = f" Its last word: {said[-1]}" if said[-1] != said[0] else ""
        yield f"The radio of link {quote(link)} had trouble. {said[0]}{latest}"
    if others := list(troubles)[_RADIOS_NAMED:]:
        yield f"So had the radios of {links_named(others, 5)}."


def _on_absence(result: RunResult, events: Sequence[Event]) -> Iterator[str]:
    if result.status == "incomplete":
        return
    if absent := [link.id for link in result.links if link.y is None]:
        yield f"The run ended with {links_named(absent)} off the air. Figures cover the others."
    dropped = {(e.link, e.detail): e.kind for e in events if e.kind in ("dropped", "taken-back")}
    unheard = {
        other
        for link in result.links
        for other in link.neighbors
        if dropped.get((link.id, other)) == "dropped" and other not in absent
    }
    if unheard:
        yield (
            f"The run ended with {links_named(sorted(unheard))} on the air, but dropped by a "
            "neighbour, whose intensity therefore ignores the conflict."
        )


def _on_guarantee(folder: RunFolder, result: RunResult) -> Iterator[str]:
    settings = folder.settings
    degree = max(len(link.neighbors) for link in folder.topology.links)
    if settings.algorithm == "bum" and degree and settings.alpha * settings.beta <= 2 * degree:
        needed = f"β > 2d/α = {2 * degree / settings.alpha:g}" if settings.alpha else "α > 0"
        outcome = "" if result.settled_round is None else " It settled all the same."
        yield (
            f"The paper proves that bum settles only if {needed}, where d is the most conflicts "
            f"of one link. This run has β = {settings.beta:g}.{outcome}"
        )


def _on_remarks(result: RunResult, events: Sequence[Event]) -> Iterator[str]:
    speakers = defaultdict(list)
    for link, remark in {e.link: e.detail for e in events if e.kind == "remark"}.items():
        if remark:
            speakers[str(remark)].append(link or "")
    for remark, links in speakers.items():
        yield f"On {links_named(sorted(links), 3)}: {remark}"
    if result.overloaded_updates:
        yield (
            f"In {result.overloaded_updates:,} updates the values that a link had heard could not "
            "be carried together, so it held its last intensity."
        )
    if rescued := sum(e.detail for e in events if e.kind == "salvaged"):
        yield f"{rescued:,} trace rows missed the coordinator, and came from the agents' journals."
