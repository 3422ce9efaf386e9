"""The templates, and the parts that the report and the live page share."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bethemesh.errors import counted
from bethemesh.pages.layout import Layout
from bethemesh.pages.shades import RAMP
from bethemesh.runfolder.folder import RunFolder

STATIC = Path(__file__).with_name("static")
TEMPLATES = Path(__file__).with_name("templates")


@cache
def _environment(folder: Path) -> Environment:
    environment = Environment(
        loader=FileSystemLoader([folder, TEMPLATES]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["counted"] = counted
    return environment


def render(template: Path, folder: RunFolder, layout: Layout, **values: Any) -> str:
    """Fill a template that extends base.html. Every value is escaped, unless it is `Markup`."""
    topology = folder.topology
    ends = layout.points[layout.conflicts].reshape(-1, 4).tolist()
    return (
        _environment(template.parent)
        .get_template(template.name)
        .render(
            manifest=folder.manifest,
            settings=folder.settings,
            topology=topology,
            layout=layout,
            conflict_path="".join("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*each) for each in ends),
            has_labels=layout.fits_labels(topology.ids),
            ramp=RAMP,
            **values,
        )
    )
