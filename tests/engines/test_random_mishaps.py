"""Seeded mishaps among agents that are started by hand. A quiet success must pass the audit.

BETHEMESH_SEEDS=100 tries more of them.
"""

import os
import shutil
from random import Random

import pytest

from bethemesh.runfolder.folder import RunFolder
from brokers import Mosquitto, Nats
from by_hand import LINE, Bench, await_line, kill, result_of
from runs import verdicts
from support import wait_until

SEEDS = range(int(os.environ.get("BETHEMESH_SEEDS", "7")))
WARNINGS = ("A second agent", "power cut", "agents.json")
CHANGES = [("--weight", 3), ("--beta", 4), ("--alpha", 2), ("--max-intensity", 0.5)]
ROUNDS = 150


class Story:
    def __init__(self, bench, random):
        self.bench, self.random = bench, random
        mode = random.choice([(), (), ("--mode", "async"), ("--on-silence", "drop")])
        self.options = "--rounds", ROUNDS, "--period", 0.02, "--timeout", 4, *mode
        self.agents = {}
        self.out = "out"

    def start(self, link, *more, state=None):
        client = "--client", self.random.choice(["paho", "aiomqtt"])
        return self.bench.agent(link, *self.options, *client, *more, state=state or link)

    def start_all(self):
        self.agents = {link: self.start(link) for link in self.random.sample(list(LINE), 3)}

    def leave_stale_journals(self):
        """An earlier instance is stopped midway, and only some of its journals are cleared."""
        self.start_all()
        for link, each in self.agents.items():
            await_line(each, "is connected")
            journal = self.bench.journal(link)
            wait_until(lambda journal=journal: journal.stat().st_size > 2000, "rounds pass")
        for link, each in self.agents.items():
            kill(each)
            if self.random.random() < 0.4:
                shutil.rmtree(self.bench.home / link)

    def start_coordinator(self):
        self.coordinator = self.bench.coordinator(*self.options, out=self.out)

    def await_progress(self):
        def count():
            return len(list(RunFolder(self.bench.home / self.out).rows()))

        before = count()
        wait_until(lambda: count() > before or self.is_over(), "it goes on", timeout=120)

    def is_over(self):
        have_left = all(each.poll() is not None for each in self.agents.values())
        return have_left or self.coordinator.poll() is not None

    def result(self):
        """A coordinator that came after the last agent had left waits until it is stopped."""
        wait_until(self.is_over, "the run ends", timeout=120)
        if not any(RunFolder(self.bench.home / self.out).rows()):
            self.coordinator.terminate()
        return result_of(self.coordinator)

    def restart(self, link, *more):
        kill(self.agents[link])
        self.agents[link] = self.start(link, *more)

    def change_an_option(self, link):
        self.restart(link, *self.random.choice(CHANGES))

    def lose_the_journal(self, link):
        self.restart(link, "--fresh")

    def cut_the_power(self, link):
        kill(self.agents[link])
        for path in (self.bench.home / link).glob("*.journal"):
            os.truncate(path, self.random.randrange(path.stat().st_size))
        self.restart(link)

    def start_a_duplicate(self, link):
        self.start(link, state="elsewhere")

    def start_a_clone(self, link):
        for path in (self.bench.home / link).glob("*.journal"):
            (self.bench.home / "clone").mkdir(exist_ok=True)
            shutil.copy(path, self.bench.home / "clone")
        self.start(link, state="clone")

    def restart_the_coordinator(self, link):
        if self.coordinator.poll() is None:
            kill(self.coordinator)
            is_over = (self.bench.home / self.out / "result.json").exists()
            self.out += self.random.choice(["2"] if is_over else ["", "", "2"])
            self.start_coordinator()


MISHAPS = [
    Story.restart,
    Story.start_a_duplicate,
    Story.cut_the_power,
    Story.change_an_option,
    Story.start_a_clone,
    Story.restart_the_coordinator,
    Story.lose_the_journal,
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_run_that_ends_well_with_no_warning_passes_the_audit(tmp_path, start, seed):
    random = Random(seed)
    with random.choice([Mosquitto, Nats])(tmp_path) as broker:
        story = Story(Bench(start, broker.url, tmp_path), random)
        if seed % 3 == 2:
            story.leave_stale_journals()
        story.start_coordinator()
        story.start_all()
        mishaps = [MISHAPS[seed % len(MISHAPS)], *random.sample(MISHAPS, random.randrange(2))]
        for mishap in mishaps:
            story.await_progress()
            mishap(story, random.choice(list(LINE)))
        result = story.result()

    warned = [each for each in result["warnings"] if any(word in each for word in WARNINGS)]
    print("OUTCOME", seed, [each.__name__ for each in mishaps], result["problem"], warned)
    assert story.coordinator.returncode == (3 if result["problem"] else 0)
    if not (result["problem"] or warned):
        assert "invalid" not in verdicts(tmp_path / story.out)
