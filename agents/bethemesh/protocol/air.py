"""What passes between a link and the emulated air that stands in for its radio."""

from typing import final

from bethemesh.protocol.messages import Count, Envelope
from bethemesh.protocol.model import Share


@final
class Setting(Envelope):
    """Published by a link once a round: use this intensity, and say what I get for it."""

    round: Count
    r: float | None
    """None while the link does not transmit."""
    done: bool = False
    """The link keeps this intensity for good, and needs no more readings."""


class Reading(Envelope):
    """Published by the air for one link. It says nothing about any other."""

    round: Count
    """The round of the setting that this answers."""
    airtime: Share | None = None
    """The link's share of one window. None if it took no part in one."""
    idle: bool = False
    """The link ran out of things to send."""
    pending: bool = False
    """Only a sign of life: the window is still to be played."""
