"""A running hostapd, set through its control socket."""

import re
import socket
from collections.abc import Mapping
from pathlib import Path

from bethemesh.agent.radio.base import RadioError
from bethemesh.agent.radio.options import HostapdOptions
from bethemesh.agent.radio.wifi import WifiRadio
from bethemesh.dot11.access import access_for
from bethemesh.dot11.hostapd import DEFAULTS, in_safe_order
from bethemesh.errors import InputError, quote

_SOCKETS = Path("/var/run/hostapd")
_USUAL_CONFIG = Path("/etc/hostapd/hostapd.conf")
_LONGEST_CONFIG = 1 << 20
_ANSWER_S = 1.0
# hostapd reads the number that a value starts with, and passes over the rest, such as a comment.
_NUMBER = re.compile(r"[-+]?[0-9.]+")


class HostapdRadio(WifiRadio):
    def __init__(self, link: str, place: str, hardware: HostapdOptions) -> None:
        super().__init__(link, hardware)
        self._socket = Path(place) if "/" in place else _SOCKETS / place
        self._before = _settings_on_file(hardware.config, self._socket.name)
        self._touched: dict[str, None] = {}
        self._known: dict[str, str] = {}
        """What this very hostapd is sure to hold. It cannot be asked."""
        self._instance: tuple[int, int] | None = None

    def set(self, r: float) -> None:
        self._apply(self.values_of(access_for(r, self.hardware)))

    def restore(self) -> None:
        self._apply({name: self._before[name] for name in self._touched})

    def was_reset(self) -> bool:
        return self._identify() != self._instance

    def _identify(self) -> tuple[int, int] | None:
        """Tell one life of hostapd from the next, by the socket that each makes anew."""
        try:
            found = self._socket.stat()
        except OSError:
            return None
        return found.st_ino, found.st_ctime_ns

    def _apply(self, wanted: Mapping[str, str]) -> None:
        if self.was_reset():
            self._known, self._instance = {}, self._identify()
        self._touched |= dict.fromkeys(wanted)
        for name, value in in_safe_order(wanted, self._known):
            # hostapd may keep a value that it refuses, or one for which the answer was lost.
            self._known.pop(name, None)
            if (answer := self._ask(f"SET {name} {value}")) != "OK":
                raise RadioError(f"hostapd answered {quote(answer)} to {name}={value}")
            self._known[name] = value

    def _ask(self, command: str) -> str:
        # A socket for each command, so that a late answer cannot pass for that of the next.
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                # Linux picks an abstract address, which hostapd reaches despite a private /tmp.
                channel.bind("")
                channel.settimeout(_ANSWER_S)
                channel.connect(str(self._socket))
                channel.send(command.encode())
                return channel.recv(4096).decode(errors="replace").strip()
        except TimeoutError:
            raise RadioError(f"hostapd does not answer on {self._socket}") from None
        except PermissionError:
            raise RadioError(
                f"this user may not write to {self._socket}. Set ctrl_interface_group for hostapd"
            ) from None
        except OSError as error:
            raise RadioError(
                f"{self._socket}: {error.strerror or error}. Check that hostapd is running, and "
                "that its ctrl_interface is that folder"
            ) from None


def _settings_on_file(config: Path | None, interface: str) -> dict[str, str]:
    """Return the settings that hostapd started with: those of its file, or else its defaults."""
    try:
        with (config or _USUAL_CONFIG).open("rb") as file:
            data = file.read(_LONGEST_CONFIG + 1)
    except OSError as error:
        if config:
            raise InputError(f"--radio: {config}: {error.strerror}.") from None
        return dict(DEFAULTS)
    lines = data.decode("utf-8-sig", errors="replace").splitlines()
    pairs = [(name, value.strip()) for name, _, value in (line.partition("=") for line in lines)]
    if len(data) > _LONGEST_CONFIG or not {("interface", interface), ("bss", interface)} & {*pairs}:
        if config:
            raise InputError(f"--radio: {config} is not hostapd's file for {quote(interface)}.")
        return dict(DEFAULTS)
    # hostapd still takes the older spelling of its WMM settings.
    renamed = ((name.replace("wme_ac_", "wmm_ac_"), value) for name, value in pairs)
    numbers = {name: _NUMBER.match(value) for name, value in renamed if name in DEFAULTS}
    return {**DEFAULTS, **{name: found[0] for name, found in numbers.items() if found}}
