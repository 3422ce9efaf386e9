"""Starts the agents of a line and their coordinator, as a person would."""

import json

import pytest

from bethemesh.runfolder.folder import RunFolder
from support import first_release, wait_until

LINE = {"0": ["1"], "1": ["0", "2"], "2": ["1"]}


class Bench:
    def __init__(self, start, url, home):
        self._start, self._url, self.home = start, url, home
        self.out = home / "out"

    def agent(self, link, *options, state="state", graph=LINE, released=False, **more):
        neighbors = [word for other in graph[link] for word in ("--neighbor", other)]
        where = "--broker", self._url, "--state-dir", self.home / state
        more |= {"env": first_release(self.home)} if released else {}
        return self._start("agent", "--link", link, *neighbors, *where, *options, **more)

    def coordinator(self, *options, out="out", topology="line:3", released=False):
        """Return it once it listens, so that no agent waits for it on a busy machine."""
        where = "--broker", self._url, "--out", self.home / out, "--json"
        more = {"env": first_release(self.home)} if released else {}
        process = self._start("coordinator", topology, *where, *options, **more)
        await_line(process, "Collecting")
        return process

    def await_rows(self, count=9):
        def are_stored():
            folder = RunFolder(self.out)
            links = [link for link, _ in folder.rows()]
            return len(links) > count and set(links) == set(folder.topology.ids)

        wait_until(are_stored, "every link has rows in the trace")

    def journal(self, state):
        [path] = (self.home / state).glob("*.journal")
        return path


def await_line(process, text):
    said = []
    for line in process.stderr:
        if text in line:
            return line
        said.append(line)
    pytest.fail(f"the process ended without saying {text!r}:\n{''.join(said)}")


def kill(process):
    process.kill()
    process.wait()


def last_words(process):
    """Return the exit code, and the rest of standard error."""
    said = process.stderr.read()
    return process.wait(), said


def result_of(coordinator):
    return json.loads(coordinator.communicate()[0])
