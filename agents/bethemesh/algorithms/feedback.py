"""The correction that a link adds to its rule's intensity, from its own airtime alone.

    δ += 0.15 · clip((y − ŝ) / y)        r = min(r_rule + δ, cap)

The gain is constant, so the error of the time average goes to 0 whatever the rule's model missed,
and a link that is starving pushes back.
"""

from collections.abc import Sequence
from math import inf, log

from bethemesh.algorithms.base import Algorithm, Start, Update, View

GAIN = 0.15
LARGEST_SURPLUS = {"rates": 3.0, "utility": 1.0}
"""How much of (ŝ − y) / y counts. A target must be met on average, so nearly all of it does."""
FLOOR_BELOW_RATE = 3.0
"""An intensity of log y already gives less than y. A radio that still gets more is not obeying."""


def correction(view: View, largest_surplus: float) -> float:
    """Return what one window's measurement adds to the offset."""
    if view.airtime is None:
        return 0.0
    shortfall = max(1 - view.airtime / view.y, -largest_surplus)
    # A link that ran out of things to send was not denied the rest of its share.
    return GAIN * (min(shortfall, 0.0) if view.idle else shortfall)


class Corrected(Algorithm):
    """A rule with feedback. The memory is the offset and the rule's own r, then the rule's."""

    def __init__(self, rule: Algorithm) -> None:
        super().__init__(rule.parameters)
        self._rule = rule
        self.goal = rule.goal  # type: ignore[misc]

    def start(self, neighbors: Sequence[str]) -> Start:
        return self._rule.start(neighbors)

    def update(self, view: View) -> Update:
        before, own_r, *memory = view.memory or (0.0, 0.0)
        offset = before + correction(view, LARGEST_SURPLUS[self.goal])
        update = self._rule.update(view._replace(r=own_r, memory=tuple(memory), offset=offset))

        # Past a limit the offset may come back, but not go further: it would only have to unwind.
        cap = inf if self.parameters.max_intensity is None else self.parameters.max_intensity
        least, most = log(view.y) - FLOOR_BELOW_RATE - update.r, cap - update.r
        offset = max(min(before, least), min(offset, max(before, most)))
        return update._replace(r=update.r + offset, memory=(offset, update.r, *update.memory))
