"""The motes of a simulation in Cooja, the simulator of Contiki."""

from bethemesh.errors import quote
from bethemesh.topology.cells.source import Source
from bethemesh.topology.cells.table import Row, Table
from bethemesh.topology.cells.xml_elements import elements


def recognises(source: Source) -> bool:
    return source.head.startswith("<") and "<simconf" in source.head


def read(source: Source) -> Table:
    reading = source.reading
    table = Table(reading.source, [], ["id", "x", "y", "z"], unit="mote")
    ranges = []
    for tag, element in elements(source.text, reading):
        if tag in ("transmitting_range", "interference_range"):
            ranges.append(f" Its {tag.replace('_', ' ')} is {quote((element.text or '').strip())}.")
        elif tag == "edge":
            raise reading.error(
                "this Cooja simulation lists its radio links, which are not read. "
                "Write the source, dest and ratio of each <edge> as CSV under `src,dst,prr`."
            )
        # Plugins also have a <mote>, which holds only a number.
        elif tag == "mote" and element.find("interface_config") is not None:
            number = len(table.rows) + 1
            parts = {part.tag: (part.text or "").strip() for part in element.iter()}
            for position in element.iter("pos"):
                parts |= position.attrib
            cells = [parts.get("id", str(number)), parts.get("x", ""), parts.get("y", "")]
            table.rows.append(Row(number, [*cells, parts.get("z", "0")]))
    if reading.range_m is None:
        raise reading.error(
            "this Cooja simulation gives positions. Give a --range in metres to say which motes "
            "are neighbours." + "".join(ranges[:2])
        )
    return table
