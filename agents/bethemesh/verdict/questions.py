"""The verdict's three questions: did the agents settle, do links get what they intend, and does
anyone starve?"""

from concurrent.futures import ThreadPoolExecutor
from math import sqrt

import numpy as np

from bethemesh.analysis.arrays import Floats
from bethemesh.analysis.delivery import (
    FRAMES,
    LEAST_SHARE,
    LONG_WAIT,
    RADIO_CAP,
    Delivery,
    affordable_frames,
    best_equal_intensity,
    play,
)
from bethemesh.analysis.optimum import mean_rate
from bethemesh.analysis.settling import LARGE_MISS
from bethemesh.errors import counted, links_named, quote
from bethemesh.faults.hidden import true_topology
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import Answer, EqualIntensity, LinkResult, RunResult, Verdict
from bethemesh.topology.model import Topology
from bethemesh.verdict.causes import Diagnosis

TOLERANCE = {"rates": LARGE_MISS, "utility": 2 * LARGE_MISS}
"""How far a rate may lie from y. A target is a promise, and a fair share only a plan."""

# Beyond sampling noise, the play may fall this far short before the long run counts for nothing.
_SLOW_TURNS = 0.25


def judged(folder: RunFolder, result: RunResult, delivery: Delivery | None = None) -> RunResult:
    """Return the result with its delivered rates and its verdict, unless it can have none.

    Without a `delivery` that the links measured, their last intensities are played.
    """
    links = [link for link in result.links if link.y is not None]
    if result.verdict or result.problem or not links:
        return result
    settings = folder.settings
    real = true_topology(folder.topology, folder.scenario, folder.last_round)
    topology = real.only([link.id for link in links])
    y, r, rates, weights = np.array([(k.intended, k.r, k.service_rate, k.weight) for k in links]).T
    affordable = affordable_frames(rates)
    # Only the emulated air is comparable with a second play, and only a small network worth one.
    compares = affordable == FRAMES and (result.evaluation != "measured" or settings.air == "ideal")
    with ThreadPoolExecutor(1) as beside:
        equal = compares and beside.submit(_equal_intensity, folder, topology, y, r, weights)
        if delivery is None and affordable:
            delivery = play(topology, r, seed=settings.seed, frames=affordable)
    frames, mean = delivery.frames if delivery else 0, None
    if delivery:
        got = zip(links, delivery.shares.tolist(), delivery.waits.round(2).tolist(), strict=True)
        links = [k.model_copy(update={"delivered": d, "longest_wait": w}) for k, d, w in got]
        mean = mean_rate(delivery.shares, weights, settings.alpha)

    diagnosis = Diagnosis(folder, result, links)
    answers = [
        _did_settle(result),
        _get_their_rates(result, links, frames),
        _are_all_served(links, delivery, y, result.evaluation == "measured"),
    ]
    verdict = Verdict(
        answers=[diagnosis.explained(answer) for answer in answers],
        frames=frames,
        mean_rate=mean,
        equal=equal.result() if equal else None,
        retry=diagnosis.retry(),
    )
    played = {link.id: link for link in links}
    every = [played.get(link.id, link) for link in result.links]
    return result.model_copy(update={"alpha": settings.alpha, "links": every, "verdict": verdict})


def _did_settle(result: RunResult) -> Answer:
    rounds = counted(result.rounds, "round")
    if result.settled_round is None:
        return Answer(question="settled", holds=False, detail=f"They had not after {rounds}.")
    detail = f"They settled at round {result.settled_round:,} of {result.rounds:,}."
    if result.feedback and result.evaluation == "measured":
        detail = "What they intend is steady in the second half. Feedback keeps r moving."
    elif result.served:
        detail = "Every link was at rest."
    elif result.goal == "rates" and result.settled_round == result.rounds:
        detail = f"They needed {rounds}."
    return Answer(question="settled", holds=True, detail=detail)


def _get_their_rates(result: RunResult, links: list[LinkResult], frames: int) -> Answer:
    tolerance, is_measured = TOLERANCE[result.goal], result.evaluation == "measured"
    # More than a fair share harms nobody who gets their own. More than a target is a miss too.
    has_targets = result.goal == "rates"
    off = "off" if has_targets else "short"
    when = "in the second half of the run" if is_measured else "in the long run"

    def noise(link: LinkResult) -> float:
        """Return four standard deviations of a share of exponential holds."""
        return 4 * sqrt(2 * link.intended / frames)

    def misses(link: LinkResult) -> bool:
        # Feedback corrects for chance too, so it gets no allowance for it.
        doubt = noise(link) if is_measured and not result.feedback else link.half_width or 0.0
        short = link.intended - link.service_rate
        return (abs(short) if has_targets else short) > tolerance * link.intended + doubt

    def lags(link: LinkResult) -> bool:
        least = (1 - _SLOW_TURNS) * link.intended
        return link.delivered is not None and link.delivered < least - noise(link)

    if wrong := sorted(filter(misses, links), key=_shortfall_first):
        worst = wrong[0]
        detail = (
            f"{_some(wrong, links)} more than {tolerance:.0%} {off} {when}. "
            f"{_named(worst)} intends {worst.intended:.3g} and gets {worst.service_rate:.3g}."
        )
    elif wrong := sorted(filter(lags, links), key=lambda k: (k.delivered or 0) / k.intended):
        worst = wrong[0]
        detail = (
            f"In {frames:,} frames, {_some(wrong, links)} far short of what the long run gives. "
            f"{_named(worst)} intends {worst.intended:.3g} and gets {worst.delivered:.3g}."
        )
    else:
        errors = [link.relative_error or 0.0 for link in links]
        furthest = max(map(abs, errors)) if has_targets else max(0.0, -min(errors))
        detail = f"No link is more than {furthest:.1%} {off} {when}."
        if furthest < 0.0005:
            detail = f"Every link gets its rate {when}."
        if not has_targets and max(errors) > tolerance:
            detail += f" Some get up to {max(errors):.0%} more."
    return Answer(question="intended", holds=not wrong, detail=detail, links=[k.id for k in wrong])


def _shortfall_first(link: LinkResult) -> tuple[bool, float]:
    error = link.relative_error or 0.0
    return error > 0, -abs(error) * link.weight


def _are_all_served(
    links: list[LinkResult], delivery: Delivery | None, y: Floats, is_measured: bool
) -> Answer:
    if delivery is None:
        detail = "The network is too large to play on the medium in a few seconds."
        return Answer(question="served", holds=None, detail=detail)
    span = f"{delivery.frames:,} frames"
    if delivery.frames < FRAMES and not is_measured:
        span += f" (not {FRAMES:,}, as the network is large)"
    longest = links[int(delivery.waits.argmax())]
    starved = [links[place] for place in np.flatnonzero(delivery.starved(y))]
    if not (starved or longest.longest_wait):
        detail = f"In {span}, every link transmitted in every window that it measured."
        return Answer(question="served", holds=True, detail=detail)
    if not starved:
        detail = (
            f"In {span}, the longest wait is {longest.longest_wait:,.0f} frames, "
            f"on link {quote(longest.id)}."
        )
        return Answer(question="served", holds=True, detail=detail)

    starved.sort(key=lambda link: (-(link.longest_wait or 0), link.delivered))
    worst, ids = starved[0], [link.id for link in starved]
    if not worst.delivered:
        how = f"never transmits in {span}"
    elif (worst.longest_wait or 0) > LONG_WAIT:
        how = f"waits {worst.longest_wait:,.0f} of {span} at a stretch"
    else:
        how = f"gets under {LEAST_SHARE:.0%} of its rate in {span}"
    detail = f"{_named(worst)} starves: it {how}."
    if len(ids) > 1:
        detail = f"L{links_named(ids, 4)[1:]} starve. {_named(worst)} {how}."
    return Answer(question="served", holds=False, detail=detail, links=ids)


def _some(links: list[LinkResult], every: list[LinkResult]) -> str:
    return f"{len(links):,} of {counted(len(every), 'link')} {'is' if len(links) == 1 else 'are'}"


def _named(link: LinkResult) -> str:
    weight = "" if link.weight == 1 else f", of weight {link.weight:g},"
    return f"Link {quote(link.id)}{weight}"


def _equal_intensity(
    folder: RunFolder, topology: Topology, y: Floats, r: Floats, weights: Floats
) -> EqualIntensity:
    """Play the best that a user can do without agents."""
    settings = folder.settings
    has_targets = folder.manifest.goal == "rates"

    def error(rates: Floats) -> float:
        return float(np.abs(rates / y - 1).max())

    def score(rates: Floats) -> float:
        return -error(rates) if has_targets else mean_rate(rates, weights, settings.alpha)

    cap = RADIO_CAP if settings.max_intensity is None else settings.max_intensity
    common = best_equal_intensity(topology, score, cap)
    if common is None:
        common = min(float(np.median(r)), cap)
    delivery = play(topology, np.full(len(y), common), seed=settings.seed)
    return EqualIntensity(
        r=common,
        mean_rate=mean_rate(delivery.shares, weights, settings.alpha),
        lowest_rate=float(delivery.shares.min()),
        worst_error=error(delivery.shares) if has_targets else None,
        starved=int(delivery.starved(y).sum()),
    )
