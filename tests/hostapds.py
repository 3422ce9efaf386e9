"""A real hostapd without a radio."""

import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from support import require_program, wait_until


class RefusedError(Exception):
    """hostapd would not start with the lines that it was given."""


@contextmanager
def hostapd(lines=""):
    """Start hostapd with these lines, and yield a function that asks its control socket."""
    program = require_program("hostapd")
    # A socket's path is limited to 108 bytes, which pytest's own folders can pass.
    with TemporaryDirectory() as name, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as control:
        folder = Path(name)
        config, log = folder / "hostapd.conf", folder / "log"
        config.write_text(
            f"driver=none\ninterface=test0\nssid=test\nctrl_interface={folder}\n{lines}", "utf-8"
        )
        with log.open("w") as output:
            process = subprocess.Popen([program, config], stdout=output, stderr=output)
        try:
            wait_until(
                lambda: process.poll() is not None or (folder / "test0").exists(), "hostapd starts"
            )
            if process.poll() is not None:
                raise RefusedError(log.read_text())
            control.settimeout(60)
            control.bind(str(folder / "client"))
            control.connect(str(folder / "test0"))

            def ask(request):
                control.send(request.encode())
                return control.recv(4096).decode().strip()

            yield ask
        finally:
            process.kill()
            process.wait()
