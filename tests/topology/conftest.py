import gzip
from pathlib import Path

import pytest

from bethemesh.topology.load import load_topology


@pytest.fixture(scope="session")
def samples():
    """The folder in which one small network, a triangle with a tail, is kept in every form."""
    return Path(__file__).parent / "samples"


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Load text or bytes from a file whose name says nothing about its format."""
    path = tmp_path_factory.mktemp("read") / "network"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_topology(path, **options)

    return read


@pytest.fixture(scope="session")
def conflicts():
    """Spell a topology's conflicts as "a-b a-c", in the order of its links."""
    return lambda graph: " ".join(
        f"{graph.ids[i]}-{graph.ids[j]}" for i, j in sorted(graph.conflicts())
    )


@pytest.fixture(scope="session")
def saved_as():
    """The ways in which people and programs save the same text."""
    return {
        "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
        "utf-16": lambda text: text.encode("utf-16"),
        "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
        "crlf": lambda text: text.replace("\n", "\r\n"),
        "cr": lambda text: text.replace("\n", "\r"),
        "empty lines": lambda text: "\n" + text.replace("\n", "\n\n"),
        "gzip": lambda text: gzip.compress(text.encode()),
    }
