"""A real hostapd without a radio."""

import re
import socket
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from support import require_program, wait_until


class RefusedError(Exception):
    """hostapd would not start with the lines that it was given."""


class Hostapd:
    def __init__(self, lines=""):
        self._program = require_program("hostapd")
        # A socket's path is limited to 108 bytes, which pytest's own folders can pass.
        self._scratch = TemporaryDirectory()
        folder = Path(self._scratch.name)
        self.config, self.socket, self._log = folder / "conf", folder / "test0", folder / "log"
        head = f"driver=none\ninterface=test0\nssid=test\nctrl_interface={folder}\n"
        self.config.write_text(head + lines, "utf-8")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._scratch.cleanup()

    def start(self):
        with self._log.open("w") as log:
            command = [self._program, "-d", self.config]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(lambda: self.process.poll() is not None or self.socket.exists(), "hostapd is up")
        if self.process.poll() is not None:
            raise RefusedError(self._log.read_text())

    def stop(self):
        self.process.kill()
        self.process.wait()
        self.socket.unlink(missing_ok=True)

    def ask(self, request):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as control:
            control.settimeout(60)
            control.bind("")
            control.connect(str(self.socket))
            control.send(request.encode())
            return control.recv(4096).decode().strip()

    def sets(self):
        """Return each name and value that it has been sent since it started, by its own log."""
        return re.findall(r"CTRL_IFACE SET '(\w+)'='(.*)'", self._log.read_text())
