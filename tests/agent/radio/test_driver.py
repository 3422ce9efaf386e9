"""The driver, on a radio whose troubles the test decides."""

import asyncio
from itertools import pairwise
from threading import Event
from time import monotonic

import pytest

from bethemesh import Radio
from bethemesh.agent.radio import driver
from bethemesh.agent.radio.base import RadioError


class Bench(Radio):
    def __init__(self):
        self.writes, self.times, self.airtimes, self.news = [], [], [], []
        self.reading, self.refuses, self.lost, self.free = 0.5, False, False, Event()
        self.free.set()
        self.reads = 0

    def set(self, r):
        self.free.wait()
        if self.refuses:
            raise RadioError("no")
        self.lost = False
        self.writes.append(r)
        self.times.append(monotonic())

    def read(self):
        self.reads += 1
        return self.reading

    def restore(self):
        self.writes.append("restored")

    def was_reset(self):
        return self.lost


@pytest.fixture(autouse=True)
def _hurry(monkeypatch):
    monkeypatch.setattr(driver, "PAUSE_S", 0.02)
    monkeypatch.setattr(driver, "RETRY_S", 0.01)


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.001)


def drive(script):
    radio = Bench()

    async def main():
        own = driver.Driver(radio, radio.airtimes.append, radio.news.append)
        running = asyncio.create_task(own.run())
        await script(radio, own.follow)
        running.cancel()
        await own.stop()

    asyncio.run(main())
    radio.free.set()
    return radio


def test_writes_are_spaced_and_only_for_a_change_and_the_last_value_wins():
    async def script(radio, follow):
        for round in range(100):
            follow(round, float(round))
            await asyncio.sleep(0.001)
        await until(lambda: radio.writes[-1:] == [99])
        reads = radio.reads
        for round in (100, 101):
            follow(round, 99.0)
            await until(lambda round=round: radio.reads > reads + round - 100)

    radio = drive(script)
    assert radio.writes[-2:] == [99, "restored"]
    assert len(set(radio.writes)) == len(radio.writes)
    assert min(b - a for a, b in pairwise(radio.times)) > 0.019


def test_a_radio_that_was_never_set_is_not_restored():
    async def script(radio, follow):
        follow(1, None)
        await until(lambda: radio.reads)

    radio = drive(script)
    assert (radio.writes, radio.airtimes) == ([], [])


def test_a_reset_radio_is_set_again_and_a_link_that_leaves_gives_its_radio_back():
    async def script(radio, follow):
        follow(1, 2.0)
        await until(lambda: radio.writes)
        radio.lost = True
        await until(lambda: not radio.lost)
        follow(2, None)
        await until(lambda: "restored" in radio.writes)

    # A stop that comes before the driver has heard of the first restore makes a second.
    assert drive(script).writes in ([2, 2, "restored"], [2, 2, "restored", "restored"])


def test_a_refusal_is_told_once_and_what_is_measured_meanwhile_is_not_used():
    async def script(radio, follow):
        radio.refuses = True
        for round in range(1, 5):
            follow(round, 2.0)
            await until(lambda round=round: radio.reads == round and radio.news)
        radio.refuses = False
        await until(lambda: len(radio.news) == 2)

    radio = drive(script)
    assert radio.news == ["Its radio could not be set: no.", "Its radio can be set again."]
    assert (radio.writes, radio.airtimes) == ([2, "restored"], [])


@pytest.mark.parametrize("reading", [float("nan"), 1.5, "much"])
def test_a_reading_that_is_no_airtime_is_reported(reading):
    async def script(radio, follow):
        radio.reading = reading
        follow(1, 2.0)
        await until(lambda: radio.news)

    assert drive(script).news[0].startswith("Its radio could not be read")


def test_a_radio_that_hangs_is_reported_and_does_not_hold_up_the_stop(monkeypatch):
    async def script(radio, follow):
        radio.free.clear()
        follow(0, 2.0)
        await until(lambda: radio.news)

    monkeypatch.setattr(driver, "HANG_S", 0.05)
    news = drive(script).news
    assert "could not be set: it has not answered" in news[0]
    assert "could not be restored" in news[-1]
