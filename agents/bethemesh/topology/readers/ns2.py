"""Where the nodes of an ns-2 scenario start: lines such as `$node_(0) set X_ 30.0`."""

import re

from bethemesh.errors import quote
from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import Row, Table, is_number

_SET = re.compile(r"(?m)^[ \t]*\$(\S+)[ \t]+set[ \t]+([XYZ])_[ \t]+([^;#\n]*)")
_COMPUTED = "is worked out by the script. Have it print `id x y` for each node, and give that."


def recognises(source: Source) -> bool:
    return _SET.search(source.head) is not None


def read(source: Source) -> Table:
    table = Table(source.reading.source, [], ["id", "x", "y", "z"])
    nodes: dict[str, tuple[int, dict[str, str]]] = {}
    for number, line in enumerate(source.text.split("\n"), 1):
        for statement in [] if line.lstrip().startswith("#") else line.split(";"):
            if found := _SET.match(statement):
                name, axis, value = (part.strip() for part in found.groups())
                if "$" in name or not is_number(value):
                    raise table.error(Row(number, ()), f"this ns-2 position {_COMPUTED}")
                nodes.setdefault(name, (number, {}))[1][axis] = value
    ids = [re.sub(r"^\w+\((\w+)\)$", r"\1", name) for name in nodes]
    for name, (number, at) in zip(
        ids if len(set(ids)) == len(ids) else nodes, nodes.values(), strict=True
    ):
        table.rows.append(Row(number, [name, at.get("X", ""), at.get("Y", ""), at.get("Z", "0")]))
        if "X" not in at or "Y" not in at:
            raise table.error(table.rows[-1], f"node {quote(name)} lacks X_ or Y_. Set both.")
    if "setdest" in source.text:
        source.notices.append("Took the nodes where they start, and ignored their movements.")
    return table
