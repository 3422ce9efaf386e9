"""The IP networks that a routing daemon lists beside its routers, and that are no radios."""

import ipaddress
import re

from bethemesh.errors import counted, listing
from bethemesh.topology.draft import Draft

_PREFIX = re.compile(r"(?:^|[\s_-])([0-9a-fA-F.:]+/[0-9.]+)$")


def drop_attached(draft: Draft) -> None:
    """Leave out each prefix that hangs on routers, as `192.0.2.0/24` or `r2_192.0.2.0/24`."""
    prefixes = {place for name, place in draft.places.items() if "/" in name and _is_prefix(name)}
    if not prefixes and not draft.attached:
        return
    # Prefixes that are joined to each other are the names of the routers themselves.
    joined = {end for pair in draft.entries if prefixes.issuperset(pair) for end in pair}
    if len(prefixes) < len(draft.places):
        draft.attached |= prefixes - joined
    if names := [name for name, place in draft.places.items() if place in draft.attached]:
        draft.notices.append(
            f"Left out {counted(len(names), 'attached network')}: {listing(names, limit=4)}."
        )
        draft.remove(draft.attached)


def _is_prefix(name: str) -> bool:
    found = _PREFIX.search(name)
    try:
        # An interface's address, such as 192.0.2.7/24, is refused for its host bits.
        return found is not None and bool(ipaddress.ip_network(found[1]))
    except ValueError:
        return False
