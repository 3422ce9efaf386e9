"""Which edges hold, and which radios hear each other, going by what was measured."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence

from bethemesh.errors import counted
from bethemesh.topology.draft import Draft, Measure, Pair

SILENT = -math.inf
"""The quality of a pair that was measured, and heard nothing."""

_LOWEST_DBM = -200
_HIGHEST_DBM = -1


def measure(
    title: str,
    pairs: Iterable[Pair | None],
    values: Sequence[float | None],
    is_ratio: bool = False,
) -> Measure | None:
    """Average the values of each ordered pair, or return None if no pair has one.

    Loggers write 0, -1, 127 or -999 where they heard nothing, which must not enter a mean in dBm.
    """
    distinct = {value for value in values if value is not None}
    if distinct == {0} and not is_ratio:  # a column that was never filled in
        return None
    is_snr = "snr" in title.casefold() or "sinr" in title.casefold()
    if is_ratio:
        real = {value for value in distinct if value >= 0}
    else:
        ceiling = _HIGHEST_DBM if _are_dbm(distinct) and not is_snr else math.inf
        real = {value for value in distinct if _LOWEST_DBM < value < ceiling}
    in_decibels = is_snr or min(real, default=0) < 0

    samples: dict[Pair | None, list[float]] = defaultdict(list)
    for pair, value in zip(pairs, values, strict=True):
        if value is not None:
            samples[pair].append(value)
    means: dict[Pair, float] = {}
    repeated = 0
    for pair, sample in samples.items():
        if pair is None or pair[0] == pair[1]:
            continue
        heard = [value for value in sample if value in real]
        repeated += len(heard) if len(heard) > 1 else 0
        if not heard or not (in_decibels or any(heard)):
            means[pair] = SILENT
        elif len(heard) == 1:
            means[pair] = heard[0]
        else:  # rounded, as the mean of three times 0.7 must not fall short of 0.7
            means[pair] = float(f"{sum(heard) / len(heard):.12g}")
    return Measure(title, means, repeated, in_decibels) if means else None


def _are_dbm(values: Collection[float]) -> bool:
    """Tell received powers from values that run through 0, as a chip's raw RSSI does."""
    weak = sum(_LOWEST_DBM < value < -30 for value in values)
    crossing = any(-15 <= value < -1 for value in values) and any(1 < v <= 30 for v in values)
    positive = any(0 < value < 127 for value in values)  # 127 and 255 are marks for silence
    return not crossing and (weak > 1 or (weak == 1 and not positive))


def _span(measured: Measure) -> str:
    heard = _heard(measured) or [0]
    return f"from {min(heard):g} to {max(heard):g}"


def _heard(measured: Measure) -> list[float]:
    return [mean for mean in measured.means.values() if mean != SILENT]


def select_edges(draft: Draft) -> None:
    """Keep the entries that deliver anything, reach --threshold, and satisfy --both-ways."""
    reading = draft.reading
    if not (draft.measures or reading.both_ways or reading.threshold is not None):
        return
    stated = {pair for pair in draft.entries if pair[0] != pair[1]}
    stated.update(*(measured.means for measured in draft.measures))
    mirrored = any((j, i) in stated for i, j in stated)
    kept = _delivering(draft, stated) if draft.measures else stated
    if reading.threshold is not None:
        kept = _reaching(draft, kept, reading.threshold)
    else:
        _advise_threshold(draft, kept)
    if reading.both_ways:
        if not mirrored:
            raise reading.error("no pair is given in both directions. Drop --both-ways.")
        one_way = {(i, j) for i, j in kept if (j, i) not in kept}
        kept -= one_way
        if count := len(one_way):
            draft.notices.append(f"Left out {counted(count, 'edge')} that held one way only.")
    draft.directed = mirrored
    loops = {pair: count for pair, count in draft.entries.items() if pair[0] == pair[1]}
    draft.entries = Counter(kept) + Counter(loops)


def _delivering(draft: Draft, stated: set[Pair]) -> set[Pair]:
    first = draft.measures[0]
    if repeated := max(measured.repeated for measured in draft.measures):
        draft.notices.append(
            f"Combined {repeated:,} repeated measurements into the mean for each pair and "
            "direction."
        )
    kept = {pair for pair in stated if first.means.get(pair) != SILENT}
    if lost := _edges(stated) - _edges(kept):
        draft.notices.append(
            f"Left out {counted(lost, 'pair')} that heard nothing, going by {first.title}."
        )
    return kept


def _reaching(draft: Draft, pairs: set[Pair], threshold: float) -> set[Pair]:
    measured = _measure_for(draft, "--threshold", threshold)
    kept = {pair for pair in pairs if measured.means.get(pair, SILENT) >= threshold}
    draft.notices.append(
        f"Kept {_edges(kept):,} of {counted(_edges(pairs), 'edge')}: those at {threshold:g} or "
        f"above in {measured.title}, whose values run {_span(measured)}."
    )
    if unknown := _unmeasured(measured, pairs):
        draft.notices.append(f"Left out {counted(unknown, 'edge')} without a measurement.")
    return kept


def _advise_threshold(draft: Draft, kept: set[Pair]) -> None:
    for measured in draft.measures:
        if measured.in_decibels:
            draft.notices.append(
                f"Took every pair that was heard as an edge, however weak. The values in "
                f"{measured.title} run {_span(measured)}; --threshold Q keeps those at Q or above."
            )
    if draft.measures and (unknown := min(_unmeasured(each, kept) for each in draft.measures)):
        draft.notices.append(
            f"Kept {counted(unknown, 'edge')} without a measurement, which --threshold leaves out."
        )


def _unmeasured(measured: Measure, pairs: Iterable[Pair]) -> int:
    means = measured.means
    return _edges({(i, j) for i, j in pairs if (i, j) not in means and (j, i) not in means})


def _edges(pairs: Collection[Pair]) -> int:
    return sum(i < j or (j, i) not in pairs for i, j in pairs)


def _measure_for(draft: Draft, option: str, level: float) -> Measure:
    """Return the measure on whose scale `level` lies: -82 is no ratio, and 0.9 no percentage."""
    if not draft.measures:
        raise draft.reading.error(
            f"{option} needs a measured link quality, such as RSSI or a delivery ratio, and none "
            f"was found. Drop {option}, or name a column in which higher is better with "
            "--column quality=NAME."
        )
    for measured in draft.measures:
        heard = _heard(measured) or [1]
        if measured.in_decibels:
            fits = level < 0 or max(heard) >= 0
        elif max(heard) > 1:
            fits = level >= 0 and not 0 < level < 1 <= min(heard)
        else:
            fits = 0 <= level <= 1
        if fits:
            return measured
    scales = ", and ".join(f"{each.title} runs {_span(each)}" for each in draft.measures)
    raise draft.reading.error(
        f"{option} {level:g} is not on the scale of what was measured: {scales}. "
        "Give a value on that scale, with its sign."
    )


def hearing(draft: Draft, level: float) -> list[set[int]]:
    """Return, for each radio, those that it hears or that hear it, at `level` or above."""
    measured = _measure_for(draft, "--sense", level)
    near: list[set[int]] = [set() for _ in draft.places]
    for (i, j), mean in measured.means.items():
        if mean >= level:
            near[i].add(j)
            near[j].add(i)
    draft.notices.append(
        f"Found {counted(sum(map(len, near)) // 2, 'pair')} of radios of which one senses the "
        f"other, at {level:g} or above in {measured.title}."
    )
    return near
