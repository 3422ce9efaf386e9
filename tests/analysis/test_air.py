import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats

from analysis.oracles import graphs_with
from bethemesh import load_topology, service_rates
from bethemesh.analysis.air import Air
from bethemesh.analysis.delivery import affordable_frames, best_equal_intensity, play


def air_of(name, r, seed=0):
    air = Air(load_topology(name), seed=seed)
    air.set_intensities(r)
    return air


@settings(max_examples=25)
@given(graphs_with(-2, 2))
def test_shares_agree_with_the_exact_rates_within_their_intervals(case):
    topology, r = case
    shares = np.array([play(topology, r, seed=seed, frames=4000).shares for seed in range(12)])
    # One interval in 100,000 misses, and these examples have under 300.
    half_widths = stats.t.isf(0.5e-5, len(shares) - 1) * stats.sem(shares)
    assert (np.abs(shares.mean(axis=0) - service_rates(topology, r)) <= half_widths).all()


@settings(max_examples=25)
@given(graphs_with(-800, 800))
def test_conflicting_links_are_never_on_air_together_at_any_intensities(case):
    topology, r = case
    air = Air(topology, seed=1)
    air.set_intensities(r)
    for _ in range(20):
        airtime = air.advance(0.7)
        for i, j in topology.conflicts():
            assert not (air.on_air[i] and air.on_air[j])
            assert airtime[i] + airtime[j] <= 0.7 + 1e-9


def test_a_high_intensity_shortens_the_back_off_and_not_the_hold():
    air = air_of("complete:2", [30, 30])
    assert air.advance(10_000) / 10_000 == pytest.approx([0.5, 0.5], abs=0.03)
    assert air.longest_waits.max() < 40


def test_the_longest_wait_of_a_lone_link_is_the_longest_of_its_back_offs():
    waits = [play(load_topology("line:1"), [-2.0], seed=seed).waits[0] for seed in range(30)]
    back_offs = 10_000 / (1 + np.exp(2))
    assert np.mean(waits) == pytest.approx(np.exp(2) * (np.log(back_offs) + 0.5772), rel=0.1)


def test_a_link_that_is_off_the_air_waits_throughout_and_blocks_nobody():
    air = air_of("line:2", [np.nan, 0])
    assert air.advance(5000) / 5000 == pytest.approx([0, 0.5], abs=0.03)
    assert air.longest_waits[0] == 5000


def test_the_seed_decides_the_play():
    first, again, other = (air_of("ring:5", [1] * 5, seed).advance(50) for seed in (3, 3, 4))
    assert first.tolist() == again.tolist() != other.tolist()


def test_a_huge_network_is_played_for_less_time_or_not_at_all():
    frames = [affordable_frames(np.full(links, 0.4)) for links in (200, 10_000, 100_000)]
    assert frames == [10_000, 2_500, 0]


def test_the_best_equal_intensity_meets_a_target_that_one_can_meet():
    def score(rates):
        return -np.abs(rates - 0.3).max()

    best = best_equal_intensity(load_topology("complete:3"), score, cap=4)
    assert best == pytest.approx(np.log(3), abs=0.125)


PLAY = """
import sys
from bethemesh import load_topology
from bethemesh.analysis import air, compiled
if sys.argv[1:]:
    air._switch = compiled.compiled(air._switch.__wrapped__)
print(air.Air(load_topology("ring:5"), seed=3).advance(5000).tolist(), "numba" in sys.modules)
"""


@pytest.mark.slow
def test_kept_object_code_plays_as_numba_does_without_it_and_is_made_again_if_damaged(tmp_path):
    def play(*arguments):
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
        output = subprocess.check_output([sys.executable, "-c", PLAY, *arguments], env=environment)
        return output.decode().rsplit(maxsplit=1)

    shares, _ = play("through numba")
    assert [play(), play()] == [[shares, "True"], [shares, "False"]]
    (kept,) = tmp_path.glob("bethemesh/*.o")
    kept.write_bytes(kept.read_bytes()[:-100])
    assert play() == [shares, "True"]
