"""Which conflicts remain when links use different channels."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from bethemesh.errors import counted, listing, quote
from bethemesh.topology.draft import Draft, Reading
from bethemesh.topology.model import Link

Tuned = frozenset[str]
"""The channels that one link uses. It is empty if they are not known."""

_UNKNOWN = {"", "0", "-1", "auto", "any", "na", "n/a", "nan", "none", "null", "unknown", "-", "?"}
_NUMBER = re.compile(r"(?:ch(?:annel)? ?)?([0-9]{1,12}(?:\.[0-9]+)?) ?(?:[mg]hz)?")


def channels_in(cell: str) -> Tuned:
    """Return the channels that a cell lists, with one spelling for `6`, `06` and `6.0`."""
    text = cell.casefold().strip("[] ")
    if re.fullmatch(r"[2-7],[0-9]{3}( ?ghz)?", text):  # gigahertz, with a decimal comma
        text = text.replace(",", ".")
    names = (name.strip("'\" ") for name in re.split(r"[,;+]|(?<=[0-9]) +(?=[0-9])", text))
    spelled = (f"{float(n[1]):.12g}" if (n := _NUMBER.fullmatch(name)) else name for name in names)
    return frozenset(spelled) - _UNKNOWN


def on_channels(draft: Draft, links: Sequence[Link], tuned: Sequence[Tuned]) -> tuple[Link, ...]:
    """Return the links without the conflicts that --channels rules out."""
    reading = draft.reading
    every = frozenset[str]().union(*draft.channels.values())
    if reading.channels in (None, "one"):
        if every and reading.channels is None:
            draft.notices.append(_ignored(every, of_links=any(tuned) or draft.radios))
        return tuple(links)
    if not any(tuned):
        raise reading.error(
            "its channels belong to edges, which are taken as conflicts. If the edges are links, "
            "add --vertices radios."
            if every and not draft.radios
            else "--channels needs each link's channel, and none was found. Drop --channels, or "
            "name the column with --column channel=NAME."
        )
    is_wifi = reading.channels == "wifi"
    centres = {name: _centre_mhz(name, reading) for name in sorted(every)} if is_wifi else {}

    @cache
    def clash(ours: Tuned, theirs: Tuned) -> bool:
        if not (ours and theirs and ours.isdisjoint(theirs)):
            return True
        return is_wifi and any(_overlap(centres[a], centres[b]) for a in ours for b in theirs)

    of = {link.id: channels for link, channels in zip(links, tuned, strict=True)}
    kept = tuple(
        replace(link, neighbors=tuple(n for n in link.neighbors if clash(of[link.id], of[n])))
        for link in links
    )
    before, after = (sum(len(link.neighbors) for link in each) // 2 for each in (links, kept))
    which = "overlapping Wi-Fi channels" if is_wifi else "the same channel"
    draft.notices.append(f"Kept {after:,} of {counted(before, 'conflict')}: those on {which}.")
    if unknown := [name for name, channels in of.items() if not channels]:
        draft.notices.append(
            f"Kept every conflict of {counted(len(unknown), 'link')} without a channel: "
            f"{listing(unknown, limit=4)}."
        )
    return kept


def _ignored(every: Tuned, of_links: bool) -> str:
    names = listing(sorted(every, key=lambda name: (len(name), name)), limit=4)
    options = "--channels wifi" if of_links else "With --vertices radios, --channels wifi"
    return (
        f"Ignored the channels ({names}), so all links share one. {options} keeps only the "
        "conflicts between overlapping channels, and --channels distinct those on the same one."
    )


def _centre_mhz(name: str, reading: Reading) -> float:
    number = float(name) if _NUMBER.fullmatch(name) else 0.0
    if number.is_integer() and 1 <= number <= 14:
        return 2484 if number == 14 else 2407 + 5 * number
    if number.is_integer() and 32 <= number <= 233:
        return 5000 + 5 * number
    for scale in (1, 1e3, 1e-3, 1e-6):
        # "2.4" names a band, and no channel in it.
        if 2412 <= (mhz := round(number * scale)) <= 2484 or 4900 <= mhz <= 7125:
            return mhz
    raise reading.error(
        f"{quote(name)} is neither a Wi-Fi channel nor its frequency. Correct it or, if channels "
        "with different names never overlap, as in 802.15.4, give --channels distinct."
    )


def _overlap(a: float, b: float) -> bool:
    """A channel is 22 MHz wide at 2.4 GHz, so 1, 6 and 11 are clear, and 20 MHz wide above."""
    return abs(a - b) < (22 if a < 3000 else 20)
