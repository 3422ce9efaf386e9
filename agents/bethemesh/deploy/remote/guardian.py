"""`python -m bethemesh.deploy.remote.guardian BUNDLE`: gives a testbed back, however a run ends.

It waits for its input to close, which also happens when the command that started it is killed.
Then it clears the hosts, and prints a sentence for each that it could not.
"""

import signal
import sys
from contextlib import suppress
from pathlib import Path

from bethemesh.deploy.remote.bundle import Bundle
from bethemesh.deploy.remote.orders import send

OWN_ROSTER = "status.installed.json"
"""Holds the bundle's status.json, while that describes a guest run."""


def release(bundle: Bundle) -> list[str]:
    with suppress(FileNotFoundError):
        (bundle.path / OWN_ROSTER).replace(bundle.path / "status.json")
    orders = [{"step": "clear"}, {"step": "resume"}]
    return send(bundle.inventory.source, dict.fromkeys(bundle.inventory.hosts, orders)).problems


def main(path: Path) -> None:
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    bundle = Bundle(path)
    sys.stdin.buffer.read()
    problems = release(bundle)
    with suppress(BrokenPipeError):
        print(*problems, sep="\n", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
