"""A run's result in plain words: the same for the terminal, the report and the live page."""

import shlex
from pathlib import Path
from typing import Literal, NamedTuple

from bethemesh.errors import counted, links_named, quote
from bethemesh.runfolder.result import Answer, Recovery, RunResult, Verdict

Tone = Literal["good", "poor", "incomplete"]

# Each question, with the reply if all is well, and if not.
_QUESTIONS = {
    "settled": ("Did the agents settle?", "Yes", "No"),
    "intended": ("Do links get what they intend?", "Yes", "No"),
    "served": ("Does any link starve?", "No", "Yes"),
}
_HOW = {
    "exact": ("computed exactly", "in the long run"),
    "simulated": ("sampled", "in the long run"),
    "measured": ("as they measured them", "in the second half"),
}
_MEANS = {0: "arithmetic mean", 1: "geometric mean", 2: "harmonic mean"}


class Line(NamedTuple):
    question: str
    reply: str
    tone: Tone
    detail: str


class Statement(NamedTuple):
    tone: Tone
    badge: str
    headline: str
    lines: list[Line]
    causes: list[str]
    command: str | None
    equal: str | None
    """What the user would have without agents."""


def statement(result: RunResult, program: str = "bethemesh") -> Statement:
    """Return the verdict. `program` is how the reader starts bethemesh."""
    verdict = result.verdict
    if verdict is None:
        tone: Tone = "incomplete" if result.problem else "poor"
        badge = "Incomplete" if result.problem else "Not judged"
        return Statement(tone, badge, headline(result), [], [], None, None)
    topology = str(Path(result.folder, "topology.toml"))
    return Statement(
        "good" if verdict.is_good else "poor",
        _badge(verdict),
        headline(result),
        [_line(answer) for answer in verdict.answers],
        list(dict.fromkeys(answer.cause for answer in verdict.answers if answer.cause)),
        f"{program} run {shlex.join([topology, *verdict.retry])}" if verdict.retry else None,
        _equal(result, verdict),
    )


def _line(answer: Answer) -> Line:
    question, good, bad = _QUESTIONS[answer.question]
    reply = {True: good, False: bad, None: "Unknown"}[answer.holds]
    return Line(question, reply, "good" if answer.holds else "poor", answer.detail)


def _badge(verdict: Verdict) -> str:
    settled, intended, served = (answer.holds for answer in verdict.answers)
    if served is False:
        return "Links starve"
    if not settled:
        return "Not converged"
    return "Rates missed" if not intended else "Delivered" if served else "Not played"


def headline(result: RunResult) -> str:
    rounds = counted(result.rounds, "round")
    if result.status == "incomplete":
        return f"{result.algorithm} is incomplete after {rounds}. {result.problem}"
    if result.status == "not-converged":
        course, joint = f"has not converged after {rounds}", "and"
    elif result.feedback:
        course, joint = f"ran with feedback for {rounds}", "but"
    elif result.served:
        course, joint = f"was served for {rounds} and had settled", "but"
    elif result.goal == "rates" and result.settled_round == result.rounds:
        course, joint = f"finished in {rounds}", "but"
    else:
        course = f"converged at round {result.settled_round:,} of {result.rounds:,}"
        joint = "but"
    failed = {a.question: len(a.links) for a in result.verdict.answers} if result.verdict else {}
    if starved := failed.get("served"):
        course += f", {joint} {counted(starved, 'link starves', 'links starve')}"
    elif missed := failed.get("intended"):
        course += f", {joint} {counted(missed, 'link misses its rate', 'links miss their rates')}"
    return f"{result.algorithm} {course}."


def mean_name(alpha: float) -> str:
    """Return what the mean rate that this utility maximises is called."""
    return _MEANS.get(int(alpha) if alpha % 1 == 0 else -1, f"fair mean (α = {alpha:g})")


def _equal(result: RunResult, verdict: Verdict) -> str | None:
    if (equal := verdict.equal) is None:
        return None
    played = [link for link in result.links if link.delivered is not None]
    if equal.worst_error is None:
        lowest = min(link.delivered or 0 for link in played)
        outcome = (
            f"the {mean_name(result.alpha)} of the delivered rates would be {equal.mean_rate:.3g} "
            f"(here {verdict.mean_rate:.3g}), and the lowest {equal.lowest_rate:.3g} "
            f"(here {lowest:.3g})"
        )
    else:
        error = max(abs((link.delivered or 0) / link.intended - 1) for link in played)
        outcome = (
            f"a delivered rate would be up to {equal.worst_error:.1%} from its target "
            f"(here {error:.1%})"
        )
    starved = f" {counted(equal.starved, 'link')} would starve." if equal.starved else ""
    return f"With r = {equal.r:z.3g} on every link, {outcome}.{starved}"


def warnings_besides(result: RunResult) -> list[str]:
    """Return the warnings that the verdict has not already given."""
    said = {answer.detail for answer in result.verdict.answers} if result.verdict else set()
    return [warning for warning in result.warnings if warning not in said]


def findings(result: RunResult) -> list[tuple[str, str]]:
    """Return (subject, sentence) for the long-run rates, who is worst off, and the optimum."""
    links = [link for link in result.links if link.y is not None]
    if not links:
        return []
    furthest = max(links, key=lambda link: abs(link.relative_error or 0))
    weakest = min(links, key=lambda link: link.service_rate)
    how, when = _HOW[result.evaluation]
    total = sum(link.service_rate for link in links)
    intended = sum(link.intended for link in links)
    found = [
        (
            "Total rate",
            f"{total:.4g}: all links' rates {when}, {how}. They intend {intended:.4g}.",
        ),
        (
            "Worst error",
            f"{result.worst_error or 0:.1%}: link {quote(furthest.id)} gets "
            f"{furthest.service_rate:.4g} {when}, and intends {furthest.intended:.4g}.",
        ),
        (
            "Worst served",
            f"{weakest.service_rate:.4g}: link {quote(weakest.id)}, {when}.",
        ),
    ]
    if result.goal == "utility":
        found.append(("Utility", _utility(result)))
    found += [("Event", _recovery(each, result.timing.virtual)) for each in result.recoveries]
    return found


def _utility(result: RunResult) -> str:
    if result.utility is None:
        return "−∞, because a link is starved."
    sentences = [f"{result.utility:.5g}."]
    if best := result.optimum:
        low, high = f"{best.utility:.5g}", f"{best.upper_bound:.5g}"
        optimum = low if low == high else f"between {low} and {high}"
        sentences.append(
            f"The optimum is {optimum}, and the {mean_name(result.alpha)} of the rates "
            f"is {best.rate_ratio:.1%} of the optimal one."
        )
    if result.gap_bound is not None:
        sentences.append(f"The paper bounds the gap by {result.gap_bound:.5g}.")
    return " ".join(sentences)


def _change(each: Recovery) -> str:
    if not each.settled:
        return f"{each.change} It had not yet settled."
    if each.rounds is None:
        return f"{each.change} It settled, but the coordinator was not there to time it."
    overlap = ", counting other settling that was under way" if each.overlaps else ""
    time = f"{each.seconds:.3g} s and {counted(each.rounds, 'round')}"
    return f"{each.change} It settled in {time}{overlap}."


def _recovery(each: Recovery, is_virtual: bool) -> str:
    if each.change:
        return _change(each)
    whom = f" of {links_named(each.links, 3)}" if each.links else ""
    event = f"The {each.action}{whom} at round {each.at_round:,}"
    if each.rounds is None:
        return f"{event} had not settled by the next change or the end."
    time = f"{each.seconds:.3g} s{' of virtual time' if is_virtual else ''}"
    if not each.rounds:
        return f"{event} cost no extra round. That round took {time}."
    overlap = ", counting any settling that was under way" if each.overlaps else ""
    return f"{event} cost {counted(each.rounds, 'round')} and {time}{overlap}."
