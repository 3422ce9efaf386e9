"""The errors that users are meant to see, and the wording that they share."""

from collections.abc import Iterable


class BethemeshError(Exception):
    """A failure whose message names the place, the cause and the way out."""

    exit_code = 1


class InputError(BethemeshError, ValueError):
    """A file, option or argument cannot be used."""

    exit_code = 2


class RunError(BethemeshError):
    """A run could not start or finish: a broker is down, say, or a neighbour is gone."""

    exit_code = 3


def quote(text: str) -> str:
    """Return a user's text in quotes, short enough and safe enough for a terminal."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:80])
    return f'"{shown}…"' if len(text) > 80 else f'"{shown}"'


def listing(names: Iterable[str], limit: int = 12) -> str:
    """Return `"a", "b" and "c"`, counting the names past `limit` instead of showing them."""
    every = list(names)
    shown = [quote(name) for name in every[:limit]]
    if len(every) > limit:
        shown.append(f"{len(every) - limit:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def suggestion(name: str, valid: Iterable[str]) -> str:
    """Return a sentence that offers the nearest valid name, or else lists them."""
    from difflib import get_close_matches  # Here, since an agent on a Pi counts its memory.

    choices = list(valid)
    for spelling in (name, name.lower()):
        if nearest := get_close_matches(spelling, choices, n=1, cutoff=0.5):
            return f"Did you mean {quote(nearest[0])}?"
    return f"The choices are {listing(choices)}."


def links_named(ids: Iterable[str], limit: int = 12) -> str:
    """Return `link "a"` or `links "a" and "b"`."""
    every = list(ids)
    return f"{'link' if len(every) == 1 else 'links'} {listing(every, limit)}"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Return `1 edge` or `1,200 edges`."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
