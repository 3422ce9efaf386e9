import json
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from bethemesh import load_topology
from bethemesh.deploy.deployment import plan_deployment
from bethemesh.deploy.writers import testbed
from bethemesh.deploy.writers.inventory import Host, Inventory
from support import free_port, require_program, wait_until

ONE_PI = Inventory("absent.ini", {"pi": Host("pi")}, ("pi",), "pi", "pi", "127.0.0.1", "127.0.0.1")


class Rehearsal:
    """A real bundle for one host, whose broker and agents run here from a temporary folder."""

    def __init__(self, folder, stack, topology, **options):
        self.folder, self.port, self._stack = folder, free_port(), stack
        self.etc = folder / "hosts" / "pi" / "etc"
        topology = load_topology(topology) if isinstance(topology, str) else topology
        plan = plan_deployment(topology, **options)
        testbed.Testbed(plan, ONE_PI, "rehearsal", self.port).write_files(folder)
        for path in [*self.etc.glob("*/config.json"), self.etc / "broker" / "mosquitto.conf"]:
            text = path.read_text().replace("/etc/bethemesh", str(self.etc))
            path.write_text(text.replace("/var/lib/bethemesh", str(folder / "state")))

    def start_broker(self):
        config = self.etc / "broker" / "mosquitto.conf"
        # Started by root, Mosquitto would switch to a user that cannot read these files.
        config.write_text(f"user root\n{config.read_text()}")
        self._start(require_program("mosquitto"), "-c", config, stderr=subprocess.DEVNULL)
        wait_until(self._listens, "the broker listens")

    def start_agent(self, name, **changes):
        config = self.etc / name / "config.json"
        settings = json.loads(config.read_text())
        config.write_text(json.dumps(settings | {"report_interval": 0.1} | changes))
        return self._start(sys.executable, "-m", "bethemesh.agent", config, stderr=subprocess.PIPE)

    def _start(self, *command, **options):
        process = self._stack.enter_context(subprocess.Popen(command, text=True, **options))
        self._stack.callback(process.kill)
        return process

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


@pytest.fixture
def rehearse(tmp_path):
    with ExitStack() as stack:
        yield lambda topology, **options: Rehearsal(tmp_path, stack, topology, **options)
