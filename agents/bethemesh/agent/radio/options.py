"""The text of `--radio`: a kind of radio, where it is, and its options."""

import re
from pathlib import Path
from typing import Literal, NamedTuple, Self

from bethemesh.dot11.hardware import Hardware
from bethemesh.errors import InputError, quote
from bethemesh.protocol.topics import escape

BUILT_IN = ("hostapd", "file")
PLACEHOLDER = "{link}"

_FORMS = "hostapd:INTERFACE, hostapd:SOCKET, file:PATH or module:Class"
# A path may hold commas, so only one that is followed by `key=` begins an option.
_OPTION = re.compile(r",\s*([A-Za-z][\w-]*)=")


class Spec(NamedTuple):
    kind: str
    """One of ours, or a module."""
    place: str
    options: dict[str, str]

    @classmethod
    def parse(cls, text: str, link: str) -> Self:
        """Split the text, with the link's id in place of `{link}`."""
        head, *pairs = _OPTION.split(text.replace(PLACEHOLDER, escape(link)))
        kind, _, place = head.partition(":")
        if not (kind and place) or "\0" in text:
            raise InputError(f"--radio {quote(text)} is none of {_FORMS}.")
        keys = [key.replace("-", "_") for key in pairs[::2]]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise InputError(f"--radio: the option {quote(twice[0])} is given twice.")
        return cls(kind, place, dict(zip(keys, pairs[1::2], strict=True)))


class WifiOptions(Hardware):
    """What both of our radios take."""

    sender: Literal["ap", "station", "both"] = "both"
    """Whose frames make up the link."""
    interface: str | None = None
    counter: Path | None = None
    """A file that holds the link's bytes so far, instead of the interface's own."""
    queue: Path | None = None
    """A file that says how much is waiting to be sent."""


class HostapdOptions(WifiOptions):
    config: Path | None = None
    """hostapd's own file, which has the settings to go back to."""


def wifi_options(spec: Spec, measures: bool) -> WifiOptions:
    """Check the options of one of our radios, without touching it."""
    model = HostapdOptions if spec.kind == "hostapd" else WifiOptions
    # hostapd names its socket after the interface.
    implied = {"interface": Path(spec.place).name} if spec.kind == "hostapd" else {}
    options = model.checked(implied | spec.options, "--radio")
    if measures and not (options.interface or options.counter):
        raise InputError(
            "--feedback needs a byte counter to read. Name the link's interface, as in "
            "--radio file:PATH,interface=wlan0, or a file that counts its bytes with counter=FILE."
        )
    return options


def check_radio(text: str | None, links: list[str], feedback: bool) -> None:
    """Raise InputError if one process cannot give each of these links the radio that it needs."""
    if text is None:
        if feedback:
            raise InputError(f"--feedback needs a --radio to set and to measure: {_FORMS}.")
        return
    spec = Spec.parse(text, links[0])
    if spec.kind not in BUILT_IN:
        return
    wifi_options(spec, feedback)
    if len({Spec.parse(text, link).place for link in links}) < len(links):
        raise InputError(
            f"--radio: links {quote(links[0])} and {quote(links[1])} are on one host, and would "
            f"both set {quote(spec.place)}. Put {PLACEHOLDER} in its name, which stands for "
            "each link's id."
        )
