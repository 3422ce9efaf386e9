"""What a network may ask of this machine, and what a loaded topology guarantees."""

import math
import re
from itertools import accumulate

from bethemesh.errors import InputError, listing, quote
from bethemesh.topology.model import Topology

MAX_BYTES = 128 * 2**20
MAX_CELLS = 30_000_000
MAX_COLUMNS = 20_000
MAX_VERTICES = 1_000_000
MAX_CONFLICTS = 5_000_000
MAX_NESTING = 100
MAX_ID_LENGTH = 200

UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_STRING_OR_COMMENT = re.compile(r""""(?:[^"\\]++|\\.)*+"?|'[^'\n]*+'|#.*""")
_LONG_DOTTED_KEY = re.compile(rf"(?:\.[\w\s-]*+){{{MAX_NESTING}}}")


def check_size(
    source: str, count: float, limit: int, what: str, advice: str = "Read a part of the network."
) -> None:
    if count > limit:
        raise InputError(f"{source}: there are more than {limit:,} {what}, the limit. {advice}")


def check_bytes(source: str, count: int) -> None:
    check_size(source, count / 2**20, MAX_BYTES // 2**20, "MiB of data")


def check_depth(source: str, depth: int) -> None:
    check_size(source, depth, MAX_NESTING, "levels of nesting", "Check that it is a network.")


def check_nesting(source: str, text: str) -> None:
    """Refuse JSON, TOML or GML that is nested too deeply, before a parser recurses into it."""
    bare = _STRING_OR_COMMENT.sub("", text)
    brackets = re.sub(r"[^\[\]{}]+", "", bare)
    for depth in accumulate(1 if bracket in "[{" else -1 for bracket in brackets):
        if depth > MAX_NESTING:
            check_depth(source, depth)
    if any("\n" not in key for key in _LONG_DOTTED_KEY.findall(bare)):
        check_depth(source, MAX_NESTING + 1)


def id_problem(name: str) -> str | None:
    """Return why `name` cannot be an id and what to do about it, or None if it can."""
    if not name:
        return "an id is empty. Fill it in, or remove the entry."
    if len(name) > MAX_ID_LENGTH:
        return f"the id {quote(name)} is longer than {MAX_ID_LENGTH} characters. Shorten it."
    if UNPRINTABLE.search(name):
        return f"the id {quote(name)} holds a control character or broken Unicode. Rename it."
    return None


def check_demands(source: str, topology: Topology, rate_column: str = "") -> None:
    """Refuse rates outside (0, 1), and weights that are not finite and positive."""
    links = topology.links
    if bad := [link for link in links if link.rate is not None and not 0 < link.rate < 1]:
        way_out = f" If {rate_column} means something else, ignore it with --column rate=."
        raise InputError(
            f"{source}: the rate of {listing(link.id for link in bad)} is not between 0 and 1 "
            f"(found {bad[0].rate:g}). Give the share of time that a link transmits, such as 0.2."
            + (way_out if rate_column else "")
        )
    if bad := [link for link in links if not 0 < link.weight < math.inf]:
        raise InputError(
            f"{source}: the weight of {listing(link.id for link in bad)} is not a finite number "
            f"above 0 (found {bad[0].weight:g}). Leave it out to get a weight of 1."
        )


def printable(text: str) -> str:
    """Return a name or path with whatever a terminal or a file could not hold replaced."""
    return UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", text)
