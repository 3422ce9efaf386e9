"""Long traces become short ones that still show every swing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bethemesh import load_topology, service_rates
from bethemesh.pages.envelope import Envelope
from bethemesh.pages.live.follower import Follower
from bethemesh.pages.score import sampled_rounds
from bethemesh.pages.timeline import MAX_ENTRIES, Timeline
from bethemesh.planning.plan import make_plan
from bethemesh.protocol.messages import Event, Row
from bethemesh.runfolder.rows import format_rows

EVERY_LINK = np.ones(2, dtype=bool)


@pytest.fixture
def folder(tmp_path):
    return make_plan(load_topology("line:2"), rounds=100_000).new_folder(tmp_path)


def append(folder, text):
    with folder.trace_path.open("a") as file:
        file.write(text)


def swinging(link, rounds):
    return format_rows([(link, Row(k, 0.0, 0.2 + k % 2 / 10, k % 2, "", False)) for k in rounds])


@given(st.integers(1, 200), st.integers(1, 8), st.integers(0, 1000))
def test_values_in_any_order_give_each_buckets_extremes(rounds, batches, seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=(rounds, 3))
    grown, whole = Envelope(3, 8), Envelope.of(values, 8)
    for batch in np.array_split(random.permutation(values.size), batches):
        grown.add(*np.divmod(batch, 3), values.flat[batch])
    buckets = [values[start : start + whole.width] for start in range(0, rounds, whole.width)]
    assert len(buckets) <= 8
    for envelope in (grown, whole):
        assert np.array_equal(envelope.low, [bucket.min(axis=0) for bucket in buckets])
        assert np.array_equal(envelope.high, [bucket.max(axis=0) for bucket in buckets])


def test_the_one_link_in_a_thousand_that_swings_is_drawn():
    values = np.tile(np.linspace(0.1, 0.9, 1000), (1000, 1))
    values[::2, 437] += 0.01
    places = Envelope.of(values, 64).telling_links(32)
    assert len(places) <= 32
    assert {0, 437, 999} <= set(places)


def test_the_first_rounds_to_be_scored_span_the_run_in_pairs():
    assert sampled_rounds(1000, 8)[:8] == [0, 1, 512, 513, 256, 257, 768, 769]
    assert sorted(sampled_rounds(7, 1)) == list(range(7))


@pytest.mark.slow
def test_the_live_history_keeps_its_size_and_a_swing_of_period_two(folder):
    history = Follower(folder)
    for first, end in ((0, 200), (200, 300), (300, 10_000)):
        append(folder, swinging("0", range(first, end)) + swinging("1", range(first, end)))
        history.read_on(60)
    assert history.y.rounds == 10_000
    assert len(history.y.low) <= 256
    assert np.allclose(history.y.high - history.y.low, 0.1)

    for _ in range(512):
        history.rescore(EVERY_LINK)
    rounds, real, _ = history.score.curves()
    assert len(rounds) == 2 * len(history.y.low)
    for r in (0, 1):
        expected = np.log(service_rates(folder.topology, [r, r])).sum()
        assert real[rounds % 2 == r] == pytest.approx(expected)


def test_a_round_is_scored_only_when_every_links_row_is_whole(folder):
    history, late = Follower(folder), swinging("1", range(2))
    for text, scored in ((swinging("0", range(5)), []), (late[:-9], [0]), (late[-9:], [0, 1])):
        append(folder, text)
        history.read_on(60)
        for _ in scored or [None]:
            history.rescore(EVERY_LINK)
        assert history.score.curves()[0].tolist() == scored


def test_the_rounds_that_a_killed_link_never_reported_are_not_scored(folder):
    history = Follower(folder)
    append(folder, swinging("0", range(7)) + swinging("1", range(2)))
    folder.log_fault("kill", "1", 5, 0.0)
    history.read_on(60)
    for _ in range(7):
        history.rescore(np.array([True, False]))
    assert history.score.curves()[0].tolist() == [0, 1, 5, 6]


def test_values_on_show_are_of_one_round_although_links_report_out_of_step(folder):
    history = Follower(folder)
    append(folder, swinging("0", range(1002)) + swinging("1", range(701)))
    history.read_on(60)
    rounds, (y, r) = history.in_step(EVERY_LINK)
    assert (rounds.tolist(), y.tolist(), r.tolist()) == ([700, 700], [0.2, 0.2], [0, 0])


def test_a_flood_of_consequences_neither_grows_the_timeline_nor_hides_a_fault(folder):
    timeline = Timeline(folder.scenario)
    timeline.take(
        Event(link="0", round=k, time_s=0, kind="dropped", detail="1") for k in range(999)
    )
    timeline.take(Event(link=link, round=1000, time_s=0, kind="kill") for link in "01")
    entries = timeline.entries(1000)
    assert len(entries) == MAX_ENTRIES + 1
    assert timeline.is_cut_short
    assert entries[-1] == (1000, "kill", 'Links "0" and "1" killed.')
