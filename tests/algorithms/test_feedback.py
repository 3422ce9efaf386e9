"""The correction by itself, on measurements that the test chooses."""

from math import log

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bethemesh import Parameters, View
from bethemesh.algorithms.bethe import Bas
from bethemesh.algorithms.feedback import Corrected

RATE, CAP = 0.2, 4.0
ALONE = log(RATE / (1 - RATE))


def intensities(measurements):
    """Return a lone link's r after each (airtime, idle)."""
    rule = Corrected(Bas(Parameters("a", RATE, max_intensity=CAP)))
    r, memory, found = 0.0, (), []
    for step, measured in enumerate(measurements, 1):
        r, _, memory, *_ = rule.update(View(step, RATE, r, memory, {}, {}, *measured))
        found.append(r)
    return found


@pytest.mark.parametrize(
    ("airtime", "idle", "change"),
    [
        (None, False, 0),
        (0.2, False, 0),
        (0.1, False, 0.075),
        (0.0, False, 0.15),
        (0.4, False, -0.15),
        (1.0, False, -0.45),
        (0.0, True, 0),
        (0.1, True, 0),
        (0.4, True, -0.15),
    ],
)
def test_one_window_moves_r_by_the_gain_times_the_clipped_shortfall(airtime, idle, change):
    assert intensities([(airtime, idle)]) == [pytest.approx(ALONE + change)]


@pytest.mark.parametrize(("stuck", "then", "step"), [(0.0, 0.4, -0.15), (1.0, 0.0, 0.15)])
def test_r_leaves_a_limit_at_once_however_long_it_was_held_there(stuck, then, step):
    *_, before, held, released = intensities([(stuck, False)] * 500 + [(then, False)])
    assert before == held == pytest.approx(CAP if stuck == 0 else log(RATE) - 3)
    assert released == pytest.approx(held + step)


@given(st.lists(st.tuples(st.none() | st.floats(0, 1), st.booleans()), max_size=200))
def test_no_measurements_take_r_out_of_its_range(measurements):
    assert all(log(RATE) - 3.001 < r < CAP + 1e-9 for r in intensities(measurements))
