import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import bethemesh
from bethemesh.errors import InputError, RunError
from bethemesh.experiments.compare import compare
from bethemesh.pages.style import plain, save_figure, styled_figure
from bethemesh.runfolder.spreadsheet import write_csv
from support import command


@pytest.fixture
def compared(tmp_path, monkeypatch):
    monkeypatch.setattr("bethemesh.experiments.compare.plot_comparison", lambda *_: None)

    def go(topology, names=(), **options):
        graph = bethemesh.load_topology(topology) if isinstance(topology, str) else topology
        return compare(graph, names, out=tmp_path / "c", **{"seeds": 1, **options})

    return go


def test_each_trial_equals_the_run_with_the_same_settings(compared, tmp_path):
    options = {"rounds": 120, "beta": 2, "alpha": 0.8}
    comparison = compared("ring:5", ["bum", "bum-newton", "ssca"], seeds=2, seed=4, **options)
    assert [trial.seed for trial in comparison.trials] == [4, 5] * 3
    for k, trial in enumerate(comparison.trials[1::2]):
        out, name = tmp_path / str(k), trial.algorithm
        result = bethemesh.run("ring:5", algorithm=name, engine="sim", seed=5, out=out, **options)
        assert (trial.utility, trial.settled_round) == (
            pytest.approx(result.utility),
            result.settled_round,
        )
        assert trial.radio_mean_rate == pytest.approx(result.verdict.mean_rate)


def test_seeds_vary_a_baseline_but_only_the_medium_under_bum(compared):
    groups = compared("line:2", ["bum-newton", "jw"], seeds=2, rounds=200).by_algorithm()
    (a, b), (c, d) = groups.values()
    assert a.utility == b.utility
    assert a.delivered_mean_rate != b.delivered_mean_rate
    assert c.utility != d.utility


def test_delivered_rates_match_long_run_rates_where_the_medium_mixes(compared):
    [trial] = compared("tree:7", ["bas"], rate=0.2, rounds=100_000).trials
    assert (trial.worst_error, trial.delivered_mean_rate) == pytest.approx((0, 0.2), abs=0.003)


def test_links_that_a_frozen_medium_never_serves_are_counted(compared):
    [trial] = compared("complete:3", ["ejw"], beta=50, rounds=100).trials
    assert (trial.starved_links, trial.delivered_mean_rate) == (2, 0)


def test_target_rates_bring_in_the_algorithms_that_aim_at_them(compared):
    errors = {t.algorithm: t.worst_error for t in compared("complete:4", load=0.8, rounds=1).trials}
    assert list(errors) == ["bas", "bas-clique", "bas-neighborhood", "jw", "jw-warm"]
    assert errors["bas"] == errors["jw-warm"] == pytest.approx(0.120879121)
    assert errors["bas-clique"] < 1e-9


def test_a_default_that_cannot_carry_the_rates_is_left_out_with_its_reason(compared):
    comparison = compared("complete:4", rate=0.3, rounds=5)
    assert list(comparison.by_algorithm()) == ["bas", "jw", "jw-warm"]
    assert any(w.startswith("Left out: bas-clique cannot carry") for w in comparison.warnings)


def test_rates_in_the_topology_do_not_stop_a_comparison_of_utilities(compared):
    line = bethemesh.load_topology("line:3")
    line = replace(line, links=tuple(replace(link, rate=0.2) for link in line.links))
    assert all(trial.utility for trial in compared(line, ["jw", "bum"], rounds=5).trials)


def test_a_wide_graph_is_compared_by_sampling(compared, monkeypatch):
    monkeypatch.setattr("bethemesh.analysis.service._TICKS", 1)
    comparison = compared("grid:20x20", ["bas"], rate=0.1, rounds=100)
    assert comparison.evaluation == "simulated"
    assert comparison.trials[0].mean_rate == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize(
    ("names", "options", "cause"),
    [
        (["bas", "bum"], {}, 'mean nothing to "bum"'),
        (["ejw"], {"rate": 0.1}, 'mean nothing to "ejw"'),
        (["bun"], {}, 'Did you mean "bum"'),
        (["jw-warm"], {}, "needs a target rate"),
        ([], {"seeds": 0}, "--seeds"),
        ([], {"seeds": 1.5}, "--seeds"),
        (["bum-clique"], {"feedback": True}, 'no option "feedback"'),
    ],
)
def test_a_bad_request_is_refused_before_any_folder_is_made(
    compared, tmp_path, names, options, cause
):
    with pytest.raises(InputError, match=cause):
        compared("line:3", names, **options)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("y", "cause"), [(0, r"ZeroDivisionError.*test_compare\.py, line"), (2, "between 0 and 1")]
)
def test_an_algorithm_that_a_run_would_stop_gets_no_score(tmp_path, y, cause):
    class Faulty(bethemesh.Algorithm):
        def start(self, neighbors):
            return bethemesh.Start(0.1)

        def update(self, view):
            return bethemesh.Update(1 / y, y)

    with pytest.raises(RunError, match=cause):
        bethemesh.compare("line:2", Faulty, out=tmp_path)


def test_earlier_output_is_never_overwritten(compared):
    table = compared("line:2", ["bum"], rounds=np.int64(3)).folder / "compare.csv"
    before = table.read_text()
    with pytest.raises(InputError, match="never overwritten"):
        compared("line:2", ["bum"], rounds=9)
    assert table.read_text() == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["compare", "-a", "bum,jw", "--rounds", 50], "optimum: -1.3863"),
        (["compare", "--load", 0.5, "--rounds", 50], "jw-warm"),
        (["queues", "--rate", 0.2, "--margin", 0.1, "--duration", 5000], "=$\\frac[b]"),
    ],
)
def test_commands_print_a_table_and_write_it_with_a_plot(tmp_path, arguments, said):
    network, out, name = tmp_path / "$a_{$.edges", tmp_path / "out", arguments[0]
    network.write_text("=$\\frac[b] _$\n")
    finished = command(*arguments, network, "--out", out)
    assert finished.returncode == 0, finished.stderr
    assert said in finished.stdout
    assert json.loads((out / f"{name}.json").read_text())["format"] == 1
    assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert (out / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_a_users_text_is_drawn_as_text_and_stays_in_the_legend(tmp_path):
    with styled_figure(2, 2) as figure:
        axes = figure.subplots()
        axes.plot([0, 1], label=plain("_$\\nonsense{$ 链路\n"))
        assert len(axes.legend().get_texts()) == 1
        assert [path.name for path in save_figure(figure, tmp_path / "a.b")] == [
            "a.b.png",
            "a.b.pdf",
        ]


def test_cells_that_would_be_formulas_become_text_and_numbers_stay(tmp_path):
    write_csv(tmp_path / "t.csv", ["=h"], [["=1+1", " @x", "-a", "-1", -0.5, None, 'a,"b']])
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert rows == [["'=h"], ["'=1+1", "' @x", "'-a", "-1", "-0.5", "", 'a,"b']]
