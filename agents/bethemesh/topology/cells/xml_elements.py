"""XML, without what would expand or nest beyond bound."""

import io
from collections.abc import Iterator
from typing import TYPE_CHECKING

from bethemesh.topology.draft import Reading
from bethemesh.topology.limits import check_depth

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element


def elements(text: str, reading: Reading) -> "Iterator[tuple[str, Element]]":
    """Yield each element as it ends, with its tag less any namespace."""
    from defusedxml import DefusedXmlException, ElementTree

    depth = 0
    try:
        for event, element in ElementTree.iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            depth += 1 if event == "start" else -1
            check_depth(reading.source, depth)
            if event == "end":
                yield element.tag.rpartition("}")[2], element
    except DefusedXmlException:
        raise reading.error(
            "it declares XML entities, which are refused as they can expand without bound. "
            "Remove the DOCTYPE."
        ) from None
    except ElementTree.ParseError as error:
        raise reading.error(f"not valid XML ({error}). Export the file again.") from None
