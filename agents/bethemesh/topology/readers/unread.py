"""Formats that are known and not read, each with a way to convert it."""

import re

from bethemesh.topology.cells.source import Source

_TO_GEOJSON = "Convert it with `ogr2ogr -f GeoJSON network.geojson FILE`"
_TO_GRAPHML = "Convert it with networkx: `write_graphml(read_{}(FILE), 'network.graphml')`"

# What the first bytes match.
_BINARY = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as plain .xlsx or CSV",
    rb"%PDF": "a PDF document. Give the data that it was made from",
    rb"PK\x03\x04.{26}[ -~]{1,80}\.kml": f"a KMZ map. {_TO_GEOJSON}",
    rb"\x00\x00\x27\x0a": f"a shapefile. {_TO_GEOJSON}",
    rb"\x89HDF": "an HDF5 file. Save its matrix with numpy.save",
    rb"PAR1\x15": "a Parquet table. Convert it with pandas: `read_parquet(FILE).to_csv(…)`",
    rb"SQLite format 3": "an SQLite database. Export a table with `sqlite3 -csv -header`",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code. Save its data as CSV or GraphML",
}

# What the start of the text holds.
_TEXT = {
    r"\A%%MatrixMarket": "a Matrix Market file. Save it with scipy.io.savemat",
    r"\Aversion https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`",
    r"\A(?=<)(?s:.{0,500})<kml\b": f"a KML map. {_TO_GEOJSON}",
    r"\A(?=<)(?s:.{0,500})<gpx\b": f"a GPX file. {_TO_GEOJSON[:-1]} waypoints`",
    r"\A(?=<)(?s:.{0,500})<gexf\b": f"a GEXF graph. {_TO_GRAPHML.format('gexf')}",
    r"\A(?=<)(?s:.{0,500})<cnml\b": "guifi.net's CNML. Convert it to NetJSON with netdiff",
    r"(?mi)^\*vertices +[0-9]": f"a Pajek network. {_TO_GRAPHML.format('pajek')}",
    r'(?m)^\[B\.A\.T\.M\.A\.N\. |"neigh_address" *:': "one router's view from batctl, which does "
    "not say who else hears whom. Dump the whole mesh with `batadv-vis -f jsondoc`",
}


def refuse_binary(source: Source) -> None:
    for start, what in _BINARY.items():
        if re.match(start, source.data, re.DOTALL):
            raise source.reading.error(f"this is {what}.")


def refuse_text(source: Source) -> None:
    for mark, what in _TEXT.items():
        if re.search(mark, source.head):
            raise source.reading.error(f"this is {what}.")
