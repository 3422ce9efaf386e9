"""The one test of whether, and from which round, values have stopped moving."""

from math import inf

from bethemesh.analysis.arrays import Flags, Floats, Indices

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
        self, rounds: Indices, y_distances: Floats, r_distances: Floats, overloaded: Flags | bool
    ) -> None:
        """Take how far some rounds' y and r were from their last values. Any order will do."""
        is_far = (y_distances > Y_TOLERANCE) | (r_distances > self._r_tolerance)
        self._still_from = int((rounds[is_far] + 1).max(initial=self._still_from))
        is_proof = rounds >= self._proof_from
        self.swing = float(y_distances[is_proof].max(initial=self.swing))
        self._r_moves |= bool(((r_distances > R_TOLERANCE) | overloaded)[is_proof].any())

    @property
    def settled(self) -> int | None:
        return None if self._r_moves or self._still_from > self._proof_from else self._still_from
