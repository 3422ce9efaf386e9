"""A file that always holds a link's current settings, for another program to apply."""

import json
from dataclasses import asdict
from pathlib import Path

from bethemesh.agent.radio.base import RadioError
from bethemesh.agent.radio.options import WifiOptions
from bethemesh.agent.radio.wifi import WifiRadio
from bethemesh.dot11.access import access_for
from bethemesh.errors import InputError

_LONGEST_FILE = 1 << 16
_MARK = b'{\n "format": 1,\n "writer": "bethemesh",'


class FileRadio(WifiRadio):
    def __init__(self, link: str, path: Path, hardware: WifiOptions) -> None:
        super().__init__(link, hardware)
        self._path = path
        self._before = _earlier_content(path)

    def set(self, r: float) -> None:
        access = access_for(r, self.hardware)
        head = {"format": 1, "writer": "bethemesh", "link": self.link, "r": r}
        settings = {**head, **asdict(access), "hostapd": self.values_of(access)}
        self._replace(f"{json.dumps(settings, indent=1)}\n".encode())

    def restore(self) -> None:
        if self._before is None:
            self._path.unlink(missing_ok=True)
        else:
            self._replace(self._before)

    def was_reset(self) -> bool:
        return not self._path.exists()

    def _replace(self, content: bytes) -> None:
        draft = self._path.with_name(f".{self._path.name}.new")
        try:
            draft.write_bytes(content)
            draft.replace(self._path)
        except OSError as error:
            raise RadioError(f"{self._path}: {error.strerror}") from None


def _earlier_content(path: Path) -> bytes | None:
    """Return what to put back at the end. What a killed agent left behind is not that."""
    try:
        if not path.parent.is_dir():
            raise InputError(f"--radio: there is no folder {path.parent}.")
        if not path.exists():
            return None
        if not path.is_file() or path.stat().st_size > _LONGEST_FILE:
            raise InputError(f"--radio: {path} is not a file of settings. Choose another path.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"--radio: {path}: {error.strerror}.") from None
    return None if content.startswith(_MARK) else content
