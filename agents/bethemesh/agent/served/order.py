"""What an operator tells a served link."""

import hmac
from collections.abc import Callable, Sequence
from typing import Any, Self

from bethemesh.agent.config import Duty, HostConfig
from bethemesh.faults.fate import LinkFaults
from bethemesh.protocol.messages import Count, Envelope
from bethemesh.protocol.settings import LinkConfig


class Order(Envelope):
    """All that the link should be, and never a difference, so it may miss any number of them."""

    version: Count
    """An agent follows the highest that it has seen."""
    config: LinkConfig
    on_air: bool
    faults: LinkFaults | None = None
    signature: str = ""
    """Stands in for an ACL where the links and the operator share one login."""

    def signed(self, key: str | None) -> Self:
        text = self.model_dump_json(exclude={"signature"}, exclude_defaults=True).encode()
        signature = hmac.digest(key.encode(), text, "sha256").hex() if key else ""
        return self.model_copy(update={"signature": signature})

    def is_signed(self, key: str | None) -> bool:
        expected = self.signed(key).signature
        return key is None or hmac.compare_digest(expected.encode(), self.signature.encode())


def as_configuration(
    orders: Sequence[Order], key: Callable[[str], str | None] = lambda link: None
) -> dict[str, Any]:
    """Return the fields of a HostConfig whose links begin with these orders."""
    return {
        "links": tuple(order.config for order in orders),
        "faults": {order.link: order.faults for order in orders if order.faults},
        "duties": {
            order.link: Duty(version=order.version, on_air=order.on_air, key=key(order.link))
            for order in orders
        },
    }


def first_order(config: HostConfig, link: LinkConfig) -> Order:
    """Return the order with which a link's process was started."""
    duty = config.duties[link.id]
    return Order(
        v=1,
        run=config.run,
        link=link.id,
        version=duty.version,
        config=link,
        on_air=duty.on_air,
        faults=config.faults.get(link.id),
    )
