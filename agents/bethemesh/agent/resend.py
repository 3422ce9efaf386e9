"""When to ask a neighbour again."""

MIN_INTERVAL_S = 0.02


class ResendTimer:
    """Follows the time that rounds take, so that a slow network is not mistaken for a lossy one.

    A round that a resend rescued shows real loss, and halves the estimate: were its length
    averaged in, each loss would lengthen the wait for the next. While nothing is lost, the
    shortest wait grows, so that a hiccup of the scheduler sets off no resends.
    """

    def __init__(self, timeout_s: float) -> None:
        # Resends are also the sign of life of a link that waits, so many must fit in a timeout.
        self.longest_s = timeout_s / 30
        self._calm_s = self.longest_s / 4
        self._shortest_s = self._calm_s
        self._round_s = 0.0
        self._interval_s = 0.0

    def first(self) -> float:
        """Return the wait before a round's first resend."""
        wait_s = 3 * self._round_s
        if wait_s < self._shortest_s:
            wait_s = self._shortest_s
        self._interval_s = wait_s = wait_s if wait_s < self.longest_s else self.longest_s
        return wait_s

    def next(self) -> float:
        self._interval_s = min(1.25 * self._interval_s, self.longest_s)
        return self._interval_s

    def round_ended(self, waited_s: float, rescued: bool) -> None:
        if rescued:
            self._round_s /= 2
            self._shortest_s = min(MIN_INTERVAL_S, self._calm_s)
        else:
            counted_s = waited_s if waited_s < self.longest_s else self.longest_s
            self._round_s += (counted_s - self._round_s) / 10
            if self._shortest_s < self._calm_s:
                self._shortest_s = min(1.02 * self._shortest_s, self._calm_s)
