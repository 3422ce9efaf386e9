"""The one test of whether, and from which round, values have stopped moving."""

from math import inf

Y_TOLERANCE = 1e-3
R_TOLERANCE = 0.05
LARGE_MISS = 0.05
"""A baseline whose rates miss its y by more than this share has only stalled, not settled."""


class Stretch:
    """Rounds in which nothing changes from outside, measured against the values at their end.

    Where y is a `fixed` target, the stretch has settled when r has. A `one_shot` algorithm needs
    no further rounds to prove that.
    """

    def __init__(
        self, first: int, last: int, one_shot: bool = False, fixed_y: bool = False
    ) -> None:
        self.swing = 0.0
        """The furthest that a y strays from its last value during the last tenth."""
        self._r_tolerance = Y_TOLERANCE if one_shot else R_TOLERANCE if fixed_y else inf
        # Standing still for a moment is no proof, so the last tenth must be still too.
        self._proof_from = last + 1 if one_shot else last - max(4, (last - first) // 10)
        self._still_from = first
        self._r_moves = False

    def see(
        self, round: int, y_distance: float, r_distance: float, overloaded: bool = False
    ) -> None:
        """Take how far a round's y and r were from their last values. Any order will do."""
        if y_distance > Y_TOLERANCE or r_distance > self._r_tolerance:
            self._still_from = max(self._still_from, round + 1)
        if round >= self._proof_from:
            self.swing = max(self.swing, y_distance)
            self._r_moves |= r_distance > R_TOLERANCE or overloaded

    @property
    def settled(self) -> int | None:
        return None if self._r_moves or self._still_from > self._proof_from else self._still_from
