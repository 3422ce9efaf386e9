"""Applies every link's rule in one loop, with no messages: what a lock-step run must equal."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from bethemesh.algorithms.base import Algorithm, Update, View


def lock_step(
    rules: Mapping[str, Algorithm],
    neighbors: Mapping[str, Sequence[str]],
    measured: Callable[[str, int], tuple[float | None, bool]] = lambda link, round: (None, False),
) -> Iterator[dict[str, tuple[float, Update]]]:
    """Yield each link's y and update for round 0, 1, 2 and so on without end.

    `measured` gives a link's airtime in a round, and whether it was idle.
    """
    ordered = {link: sorted(neighbors[link]) for link in rules}
    starts = {link: rule.start(ordered[link]) for link, rule in rules.items()}
    last = {link: Update(r=0.0, y=start.y, note=start.note) for link, start in starts.items()}
    step = 0
    while True:
        step += 1
        decided = {}
        for link, rule in rules.items():
            own = last[link]
            rates = {other: last[other].y for other in ordered[link]}
            notes = {other: last[other].note for other in rates if last[other].note is not None}
            view = View(step, own.y, own.r, own.memory, rates, notes, *measured(link, step - 1))
            update = rule.update(view)
            if (cap := rule.parameters.max_intensity) is not None and update.r > cap:
                update = update._replace(r=cap)
            if update.note == own.note:
                update = update._replace(note=own.note)
            decided[link] = (own.y, update)
        yield decided
        last = {link: update for link, (_, update) in decided.items()}
