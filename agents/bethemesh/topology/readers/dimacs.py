"""DIMACS, the format of graph-colouring benchmarks."""

import re

from bethemesh.errors import counted, quote
from bethemesh.topology.cells.source import Source
from bethemesh.topology.draft import Draft, Pair
from bethemesh.topology.limits import MAX_CONFLICTS, check_size

_START = re.compile(
    r"(?mi)^[ \t]*p[ \t]+(?:edges?|col|clq|sp)[ \t]+([0-9]{1,18})[ \t]+([0-9]{1,18})\b"
)


def recognises(source: Source) -> bool:
    return _START.search(source.head) is not None


def read(source: Source) -> Draft:
    """Read `p edge VERTICES EDGES`, then a line `e U V` for each edge. Ids count from 1."""
    text, reading = source.text, source.reading
    problem = _START.search(text)
    if problem is None:
        raise reading.error("a DIMACS file needs a line `p edge VERTICES EDGES`. Add it.")
    size, promised = int(problem[1]), int(problem[2])
    check_size(reading.source, max(promised, text.count("\n")) / 2, MAX_CONFLICTS, "edges")
    draft = Draft(reading)
    draft.number_vertices(size, first=1)
    pairs: list[Pair] = []
    unused = 0
    for number, line in enumerate(text.split("\n"), 1):
        kind, *fields = line.lower().split() or ["c"]
        if kind in ("e", "a"):
            ends = [draft.places.get(field.lstrip("0"), -1) for field in fields[:2]]
            if len(ends) < 2 or -1 in ends:
                raise reading.error(
                    f"an edge needs two vertices from 1 to {size}, but this is {quote(line)}. "
                    "Correct it, or the `p` line.",
                    f"line {number}",
                )
            pairs.append((ends[0], ends[1]))
        elif kind in ("n", "d", "v", "x"):
            unused += 1
        elif kind[0] not in "c#%" and kind != "p":
            raise reading.error(
                f"{quote(line)} is not DIMACS. Start a comment with `c` and an edge with `e`.",
                f"line {number}",
            )
    draft.connect(pairs)
    # Benchmarks disagree on whether the count includes each edge's reverse.
    if len(pairs) not in (promised, 2 * promised, promised / 2):
        draft.notices.append(
            f"The `p` line promises {counted(promised, 'edge')}, but there are {len(pairs):,}. "
            "The file may be incomplete."
        )
    if unused:
        draft.notices.append(f"Ignored {counted(unused, 'line')} of vertex values and parameters.")
    return draft
