"""The edge lists of networkx, with a dict of attributes on each line."""

import re

from bethemesh.topology.cells.attributes import Edge, add_graph
from bethemesh.topology.cells.delimited import words
from bethemesh.topology.cells.source import Source
from bethemesh.topology.draft import Draft
from bethemesh.topology.limits import MAX_CONFLICTS, check_size

_ATTRIBUTE = re.compile(r"""['"](\w+)['"]: (?:np\.\w+\()?['"]?([^,'"{}()]*)""")


def recognises(source: Source) -> bool:
    return re.search(r"(?m)[\s,;]\{(?:'\w.*)?\}[ \t]*$", source.text[:4096]) is not None


def read(source: Source) -> Draft:
    """Read what `networkx.write_edgelist` writes: `a b {'weight': 2}`.

    networkx's own reader cuts an id at `#`, and fails on the `np.float64(2)` that it wrote.
    """
    text, reading = source.text, source.reading
    check_size(reading.source, text.count("\n") / 2, MAX_CONFLICTS, "edges")
    edges: list[Edge] = []
    for number, line in enumerate(text.split("\n"), 1):
        start, brace, attributes = line.strip().partition("{")
        if not start or (not brace and start.startswith("#")) or start.startswith("# "):
            continue
        delimited = brace and start[-1] in ",;\t"
        ends = start[:-1].split(start[-1]) if delimited else words(start)
        if len(ends) != 2:
            raise reading.error(
                "expected two ids and a dict. Put ids with spaces in quotes.", f"line {number}"
            )
        edges.append((ends[0].strip(), ends[1].strip(), dict(_ATTRIBUTE.findall(attributes))))
    draft = Draft(reading)
    add_graph(draft, [], edges)
    return draft
