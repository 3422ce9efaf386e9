"""Takes orders to the links of a served network, and hears who follows them."""

from collections.abc import Callable, Iterable, Mapping
from time import monotonic

from bethemesh.agent.served.order import Order
from bethemesh.coordinator.listener import Listener
from bethemesh.protocol.messages import encode
from bethemesh.protocol.topics import topic

_REPEAT_S = 1.0


class Courier:
    """With `retain` the broker keeps each order for a link that is away. Otherwise we must stay."""

    def __init__(self, listener: Listener, orders: Mapping[str, Order], retain: bool) -> None:
        self.listener = listener
        self.orders = orders
        self._retain = retain
        self._sent: dict[str, tuple[int, float]] = {}

    def follows(self, link: str) -> bool:
        seen = self.listener.seen.get(link)
        return seen is not None and (seen.status.order or 0) >= self.orders[link].version

    def has_left(self, link: str) -> bool:
        """Return whether a link that was removed is off the air, and its trace is stored."""
        seen = self.listener.seen.get(link)
        return self.follows(link) and seen is not None and seen.status.y is None and not seen.owes

    def deliver(self, links: Iterable[str]) -> None:
        """Send each link's order once, and again whenever the link reports an older one."""
        now = monotonic()
        for link in links if self.listener.online else ():
            order, seen = self.orders[link], self.listener.seen.get(link)
            version, at = self._sent.get(link, (None, 0.0))
            is_missed = seen is not None and seen.at > at + _REPEAT_S and not self.follows(link)
            if version != order.version or is_missed:
                self._sent[link] = order.version, now
                self.listener.publish(topic(order.run, "order", link), encode(order), self._retain)

    def wait_until(self, condition: Callable[[], bool], limit_s: float) -> bool:
        deadline = monotonic() + limit_s
        while not (holds := condition()) and (left_s := deadline - monotonic()) > 0:
            self.listener.wait(min(left_s, _REPEAT_S))
        return holds

    def forget_all_but(self, links: Iterable[str]) -> None:
        kept = set(links)
        self._sent = {link: each for link, each in self._sent.items() if link in kept}
        for link in self.listener.seen.copy().keys() - kept:
            del self.listener.seen[link]
