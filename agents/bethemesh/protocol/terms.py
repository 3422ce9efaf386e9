"""The settings that decide a run's result, on which all who take part must agree."""

from bethemesh.errors import quote
from bethemesh.protocol.messages import Terms
from bethemesh.protocol.settings import Rules

PATIENCE = frozenset({"period", "timeout", "start_timeout", "on_silence"})
"""The rules that each agent may have its own way."""


def terms_of(rules: Rules, goal: str, last_round: int) -> Terms:
    """Leave out defaults, so that a release that adds a setting still agrees with this one."""
    names = Rules.model_fields.keys() - PATIENCE - {"rounds", "air"}
    if goal == "rates":
        names -= {"alpha", "beta", "until_settled", "not_before"}
    terms = rules.model_dump(include=names, exclude_defaults=True)
    # A one-shot algorithm gives the same result however many exchanges follow it.
    if goal != "rates" or rules.feedback:
        terms["rounds"] = last_round + (goal == "rates")
    return terms


def own_terms(goal: str, rate: float | None, weight: float) -> Terms:
    """Return the setting that is one link's own."""
    name, value = ("rate", rate) if goal == "rates" else ("weight", weight)
    # A coordinator adds the margin to a rate, where a person would type the sum.
    return {name: value and float(f"{value:.12g}")}


def differences(found: Terms, expected: Terms) -> str:
    """Return `--beta 4, not 1` for each setting that differs, or "" if none does."""
    if found == expected:
        return ""
    defaults = Rules().model_dump()
    found, expected = defaults | found, defaults | expected
    return "; ".join(
        f"--{_shown(name).replace('_', '-')} {_shown(found.get(name))}, "
        f"not {_shown(expected.get(name))}"
        for name in found | expected
        if found.get(name) != expected.get(name)
    )


def _shown(value: str | float | None) -> str:
    if isinstance(value, str):
        return quote(value)[1:-1]
    if value is None or isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:.12g}"
