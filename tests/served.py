"""A network that `bethemesh serve` keeps up, and how an operator watches one."""

import json
import os
import signal
import subprocess
import time
from urllib.request import urlopen

import psutil
from prometheus_client.parser import text_string_to_metric_families

from bethemesh.agent.loop import run_loop
from bethemesh.coordinator.status import Roster, survey
from bethemesh.errors import BethemeshError
from bethemesh.runfolder.network import Network
from support import BETHEMESH, command, wait_until


class Operator:
    """Of any folder that has a network.json."""

    def __init__(self, folder):
        self.folder = folder

    def links(self):
        """Return what `status --json` would list, without starting a process for it."""
        try:
            found = run_loop(survey(Roster.read(self.folder), 0.1, Network.read(self.folder)))
        except BethemeshError:
            return {}
        return {link["id"]: link for link in found.as_json()["links"]}

    def wait_for(self, holds, what, timeout=120):
        return wait_until(lambda: (links := self.links()) and holds(links) and links, what, timeout)

    def at_rest(self, timeout=120):
        def rests(links):
            return all(link["settled"] and not link["dropped"] for link in links.values())

        return self.wait_for(rests, "every link rests", timeout)

    def change(self, verb, *arguments, **options):
        done = command(verb, self.folder, *arguments, "--json", **options)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)


class Service(Operator):
    def __init__(self, folder, topology, *options):
        super().__init__(folder)
        self._command = [*BETHEMESH, "serve", *map(str, (topology, "--out", folder, *options))]
        self._log = folder.with_suffix(".log")

    def __enter__(self):
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*self._command, "--json"], stdout=subprocess.PIPE, stderr=log, text=True
            )
        self.wait_for_line("Serving into")
        return self

    def __exit__(self, error, *_):
        self.process.kill()
        self.process.communicate()
        if error:
            print(self.log)

    @property
    def log(self):
        return self._log.read_text()

    def wait_for_line(self, text):
        def has_it():
            assert self.process.poll() is None, self.log
            return text in self.log

        wait_until(has_it, f"it says {text!r}", 120)

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        result = self.process.stdout.read()
        assert self.process.wait() == 0, self.log
        return json.loads(result)

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def broker(self):
        return next(each for each in self.children() if each.name() == "nats-server")

    def coordinator(self):
        trace = os.path.realpath(self.folder / "trace.csv")
        return next(k for k in self.children() if any(f.path == trace for f in k.open_files()))

    def page(self, path):
        with urlopen(self.log.split("Live page: ")[1].split()[0] + path) as response:
            return response.read().decode()

    def metrics(self):
        families = text_string_to_metric_families(self.page("metrics"))
        return {
            (sample.name.removeprefix("bethemesh_"), sample.labels.get("link")): sample.value
            for family in families
            for sample in family.samples
        }


def wait_out(seconds, since):
    """For a test of what outlasts a timeout, where the time itself is the condition."""
    wait_until(lambda: time.monotonic() > since + seconds, "the time is up", 2 * seconds + 60)
