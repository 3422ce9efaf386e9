"""How links agree on a last round among themselves, knowing neither the graph nor its size.

The lowest of the links' numbers spreads, and each link learns how many hops it is from that root.
A link that stands still says so once all its neighbours that are further out have. So when the root
can say so, every link has, and the root knows how far the furthest is. It names a last round that
leaves just the time for the word to get there. Each connected part of a network decides alone.
"""

from collections.abc import Sequence
from zlib import crc32

from bethemesh.protocol.messages import Vote

STILL_Y = 3e-5
"""A round is still if it changes y by less than this share of it, and r by less than `STILL_R`."""
STILL_R = 1e-3


def proof_rounds(round: int) -> int:
    """Return how long a link must have stood still: the last tenth, as for the verdict."""
    return max(2, round // 10)


def first_vote(link: str) -> Vote:
    return Vote(crc32(link.encode()), 0, None, None)


def next_vote(own: Vote, others: Sequence[Vote], is_still: bool, round: int) -> Vote:
    """Return a link's vote for the round after `round`, given those of that round."""
    if own.last is not None:
        return own
    if decided := [each.last for each in others if each.last is not None]:
        # On its own clock, a link can hear of a last round that it has already passed.
        return own._replace(last=max(min(decided), round + 1))
    root, hops = min([(own.root, own.hops), *((each.root, each.hops + 1) for each in others)])
    is_agreed = all(each.root == root and each.hops <= hops + 1 for each in others)
    beyond = [each.reach for each in others if each.hops > hops]
    if not (is_still and is_agreed and (root, hops) == own[:2]) or None in beyond:
        return Vote(root, hops, None, None)
    reach = max(filter(None, beyond), default=hops)
    # Besides the root, a link decides that has dropped every neighbour on its way there.
    decides = all(each.hops >= hops for each in others)
    return Vote(root, hops, reach, round + 1 + reach - hops if decides else None)
