"""Makes the radio that `--radio` names."""

from inspect import isabstract
from pathlib import Path

from bethemesh.agent.radio.base import Radio
from bethemesh.agent.radio.file import FileRadio
from bethemesh.agent.radio.hostapd import HostapdRadio
from bethemesh.agent.radio.options import BUILT_IN, HostapdOptions, Spec, wifi_options
from bethemesh.algorithms.blame import blame
from bethemesh.algorithms.registry import load_named
from bethemesh.errors import InputError, quote


def make_radio(text: str, link: str, measures: bool) -> Radio:
    """Return the link's radio, as yet untouched. Raise InputError if there can be none."""
    spec = Spec.parse(text, link)
    if spec.kind in BUILT_IN:
        options = wifi_options(spec, measures)
        if isinstance(options, HostapdOptions):
            return HostapdRadio(link, spec.place, options)
        return FileRadio(link, Path(spec.place), options)

    name = f"{spec.kind}:{spec.place}"
    try:
        found = load_named(name)
    except Exception as error:
        raise InputError(
            f"Cannot load the radio {quote(name)}: {blame(error)}. "
            "Our own radios are hostapd:INTERFACE and file:PATH."
        ) from error
    if not (isinstance(found, type) and issubclass(found, Radio)) or isabstract(found):
        raise InputError(f"{quote(name)} must be a subclass of bethemesh.Radio with set().")
    if measures and found.read is Radio.read:
        raise InputError(f"--feedback needs airtime, but {quote(name)} has no read().")
    try:
        return found(link, spec.options)
    except Exception as error:
        raise InputError(f"The radio {name} failed: __init__() raised {blame(error)}.") from error
