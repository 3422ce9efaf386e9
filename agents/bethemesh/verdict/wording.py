"""A run's result in plain words, for the terminal and for the report."""

from bethemesh.algorithms.registry import BASELINES
from bethemesh.errors import counted, links_named, quote
from bethemesh.runfolder.result import Recovery, RunResult


def headline(result: RunResult) -> str:
    rounds = counted(result.rounds, "round")
    if result.status == "incomplete":
        return f"{result.algorithm} is incomplete after {rounds}. {result.problem}"
    if result.status == "not-converged":
        return f"{result.algorithm} has not converged after {rounds}."
    if result.goal == "rates" and result.settled_round == result.rounds:
        return f"{result.algorithm} finished in {rounds}."
    return f"{result.algorithm} converged at round {result.settled_round:,} of {result.rounds:,}."


def findings(result: RunResult) -> list[tuple[str, str]]:
    """Return (subject, sentence) for what links really get, who is worst off, and the optimum."""
    links = [link for link in result.links if link.y is not None]
    if not links:
        return []
    furthest = max(links, key=lambda link: abs(link.relative_error or 0))
    weakest = min(links, key=lambda link: link.service_rate)
    how = "Exact" if result.evaluation == "exact" else "Sampled"
    mean = sum(link.service_rate for link in links) / len(links)
    intended = sum(link.y or 0 for link in links) / len(links)
    is_bethe = result.algorithm not in BASELINES
    bethe = f" The Bethe error is {result.bethe_error or 0:.2g}." if is_bethe else ""
    found = [
        ("Service rates", f"{how}: {mean:.4g} on average, against {intended:.4g} intended."),
        (
            "Worst error",
            f"{result.worst_error or 0:.1%}: link {quote(furthest.id)} gets "
            f"{furthest.service_rate:.4g} and intends {furthest.y:.4g}.{bethe}",
        ),
        ("Worst served", f"Link {quote(weakest.id)} gets {weakest.service_rate:.4g}."),
    ]
    if result.goal == "utility":
        found.append(("Utility", _utility(result)))
    found += [("Event", _recovery(each)) for each in result.recoveries]
    return found


def _utility(result: RunResult) -> str:
    if result.utility is None:
        return "−∞, because a link is starved."
    sentences = [f"{result.utility:.5g}."]
    if best := result.optimum:
        low, high = f"{best.utility:.5g}", f"{best.upper_bound:.5g}"
        optimum = low if low == high else f"between {low} and {high}"
        sentences.append(
            f"The optimum is {optimum}, "
            f"and the mean rate is {best.rate_ratio:.1%} of the optimal one."
        )
    if result.gap_bound is not None:
        sentences.append(f"The paper bounds the gap by {result.gap_bound:.5g}.")
    return " ".join(sentences)


def _recovery(each: Recovery) -> str:
    whom = f" of {links_named(each.links, 3)}" if each.links else ""
    event = f"{each.action}{whom} at round {each.at_round:,}"
    if each.rounds is None:
        return f"{event}: not settled before the next change or the end."
    return f"{event}: settled {counted(each.rounds, 'round')} and {each.seconds:.3g} s later."
