import numpy as np
import pytest

import bethemesh
from analysis.oracles import weighted
from bethemesh.analysis.baselines import TUNINGS
from bethemesh.analysis.exact import service_rates
from bethemesh.analysis.optimum import regularised_optimum
from bethemesh.engines.medium import intervals_of
from bethemesh.errors import InputError
from bethemesh.experiments.history import history_of
from bethemesh.planning.plan import make_plan
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.trace import load_trace

STAR = bethemesh.load_topology("star:5")
each_baseline = pytest.mark.parametrize("name", TUNINGS)


def plan(name, topology=STAR, **options):
    return make_plan(topology, algorithm=name, engine="sim", **options)


def final_rates(name, topology=STAR, **options):
    return service_rates(topology, history_of(plan(name, topology, **options)).r[-1])


@each_baseline
def test_each_baseline_approaches_the_regularised_optimum_of_the_star(name):
    assert np.log(final_rates(name, rounds=100_000)).sum() == pytest.approx(-3.308, abs=0.05)


@each_baseline
@pytest.mark.parametrize("alpha", [0, 0.5, 2])
def test_baselines_honour_alpha_beta_and_weights(name, alpha):
    line = weighted(bethemesh.load_topology("line:3"), [1, 2, 0.5])
    expected = regularised_optimum(line, alpha=alpha, beta=0.2, time_limit_s=100).rates
    assert final_rates(name, line, alpha=alpha, beta=0.2, rounds=30_000) == pytest.approx(
        expected, abs=0.03
    )


@pytest.mark.parametrize("name", ["jw", "ejw"])
def test_the_literal_tuning_follows_the_papers_update(name):
    intervals = list(intervals_of(plan(name, rounds=1000), TUNINGS[name].literal()))
    assert intervals[0].state.r.tolist() == [4] * 5
    for t in range(1, 6):
        begin, end, (_, r), airtime = intervals[t - 1]
        assert intervals[t].state.r == pytest.approx(r + (1 / r - airtime / (end - begin)) / t)


def test_ssca_prices_each_link_at_its_mean_rate_so_far():
    *intervals, last = intervals_of(plan("ssca", rounds=500))
    tuning = TUNINGS["ssca"]
    head_start = tuning.offset * tuning.interval
    mean = (sum(each.airtime for each in intervals) + tuning.start * head_start) / (
        500 + head_start
    )
    assert last.state.r == pytest.approx(1 / mean)


def test_jw_lengthens_its_intervals_and_ejw_does_not():
    lengths = {n: np.diff(history_of(plan(n, rounds=400)).rounds)[:4].tolist() for n in TUNINGS}
    assert (lengths["jw"], lengths["ejw"]) == ([1, 2, 3, 4], [100] * 4)


@each_baseline
@pytest.mark.parametrize("options", [{"alpha": 5000}, {"beta": 1e300}, {"max_intensity": -1}])
def test_extreme_settings_keep_intensities_finite_and_under_the_cap(name, options):
    r = history_of(plan(name, rounds=300, **options)).r
    assert np.isfinite(r).all()
    assert r.max() <= options.get("max_intensity", np.inf)


@pytest.mark.parametrize("warm", [False, True])
def test_the_stability_form_reaches_targets_that_bas_misses(warm):
    clique = bethemesh.load_topology("complete:5")
    rates = final_rates("jw", clique, rate=0.15, margin=0.01, rounds=300_000, warm_start=warm)
    assert rates == pytest.approx(0.16, rel=0.05)


def test_a_warm_start_begins_at_bas():
    first = history_of(plan("jw", rate=0.3, rounds=10, warm_start=True)).r[0]
    assert first == pytest.approx(history_of(plan("bas", rate=0.3)).r[-1])


@pytest.mark.parametrize(
    ("name", "options", "rows"),
    [("jw", {}, 251), ("ejw", {"alpha": 0}, 251), ("ssca", {}, 251), ("jw", {"rate": 0.3}, 250)],
)
def test_a_baseline_writes_one_row_a_link_and_round(tmp_path, name, options, rows):
    options = {"rounds": 250, "seed": 3, **options}
    result = bethemesh.run(STAR, algorithm=name, engine="sim", out=tmp_path, **options)
    trace, history = load_trace(RunFolder(tmp_path)), history_of(plan(name, **options))
    assert trace.copies.tolist() == [[1] * 5] * rows
    assert trace.r.tolist() == history.r[history.at(np.arange(rows))].tolist()
    assert ((trace.y > 0) & (trace.y < 1)).all()
    assert (result.rounds, result.messages.sent, result.problem) == (250, 0, None)


@each_baseline
def test_baselines_explain_why_they_cannot_use_mqtt(name):
    with pytest.raises(InputError, match=r"exchanges no messages.*--engine sim"):
        bethemesh.run(STAR, algorithm=name)
