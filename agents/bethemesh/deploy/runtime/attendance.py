"""How a container shows that it lives, and notices a new run."""

import fcntl
import os
import sys
import time
from pathlib import Path
from threading import Thread

HOME = Path("/bethemesh")
"""Where each service has its own volume."""


def attend(config: Path) -> None:
    """Show the setup step that this process lives, and start it afresh when it is given a new run.

    `up` leaves running containers alone, so they must notice a new run themselves.
    """
    # What the coordinator writes is for the user's group to change and delete.
    os.umask(0o002)
    fcntl.flock(os.open(config.parent, os.O_RDONLY), fcntl.LOCK_SH)
    first = config.read_bytes()

    def watch() -> None:
        while config.read_bytes() == first:
            time.sleep(0.5)
        os.execv(sys.executable, sys.orig_argv)

    Thread(target=watch, daemon=True).start()


def is_attended(volume: Path) -> bool:
    descriptor = os.open(volume, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False
