import json
import shlex
import shutil
from dataclasses import replace
from math import log

import pytest

import bethemesh
from bethemesh.analysis import delivery
from bethemesh.pages.report.page import write_report
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.trace import load_trace
from bethemesh.verdict.wording import findings, statement
from runs import carry_out, event
from support import ROOT, command, shared_file


def answers(result):
    return {answer.question: answer for answer in result.verdict.answers}


def test_a_star_starves_without_a_cap_and_the_advised_command_mends_that(tmp_path):
    done = command(
        "run", "star:5", "-a", "bum-clique", "--engine", "sim", "--out", tmp_path / "a b"
    )
    result = bethemesh.read_result(tmp_path / "a b")
    verdict = statement(result)
    assert (result.status, verdict.tone, verdict.badge) == ("converged", "poor", "Links starve")
    assert answers(result)["served"].links == ["1", "2", "3", "4"]
    assert any("starve" in warning for warning in result.warnings)
    assert (result.links[1].delivered, result.links[1].longest_wait) == (0, 10_000)
    for text in (*(line.detail for line in verdict.lines), *verdict.causes, verdict.equal):
        assert done.stdout.count(text) == 1
    assert "of virtual time" in done.stdout

    advised = shlex.split(done.stdout.partition("Try: bethemesh ")[2].splitlines()[0])
    assert advised[-2:] == ["--max-intensity", "4"]
    mended = bethemesh.RunResult(**json.loads(command(*advised, "--json", cwd=tmp_path).stdout))
    assert (statement(mended).tone, mended.warnings, mended.verdict.retry) == ("good", [], [])
    assert mended.verdict.mean_rate > 1.3 * mended.verdict.equal.mean_rate


@pytest.mark.slow
def test_nobody_starves_on_the_ninux_mesh_with_a_cap_of_four(tmp_path):
    mesh = bethemesh.load_topology(shared_file("data/ninux_roma_netjson.json"))
    result = carry_out(tmp_path, mesh, algorithm="bum-clique", max_intensity=4)
    assert answers(result)["served"].holds
    assert not any("starve" in warning for warning in result.warnings)


@pytest.mark.parametrize("options", [{"algorithm": "bum-newton"}, {"max_intensity": 4}, {}])
def test_a_weight_that_backfires_is_not_green_and_names_its_link(tmp_path, options):
    grid = bethemesh.load_topology("grid:4x4")
    links = tuple(replace(k, weight=3.0 if k.id == "6" else 1.0) for k in grid.links)
    result = carry_out(
        tmp_path, replace(grid, links=links), **{"algorithm": "bum-clique", **options}
    )
    intended = answers(result)["intended"]
    assert (result.status, statement(result).tone) == ("converged", "poor")
    assert 'Link "6", of weight 3, intends' in intended.detail
    assert "cycle" in intended.cause or "ring" in intended.cause
    assert "--feedback" in result.verdict.retry


def test_targets_that_are_met_are_green_and_equal_intensities_would_miss_them(tmp_path):
    result = carry_out(tmp_path, "star:5", algorithm="bas", rate=0.3)
    assert result.verdict.is_good
    assert [link.delivered for link in result.links] == pytest.approx([0.3] * 5, abs=0.03)
    assert result.verdict.equal.worst_error > 0.5


def test_a_triangle_that_bas_misjudges_leads_to_cliques(tmp_path):
    result = carry_out(tmp_path, "complete:4", algorithm="bas", load=0.8)
    assert result.verdict.retry == ["-a", "bas-clique", "--engine", "sim"]


def test_a_tiny_target_is_not_blamed_on_the_intensities(tmp_path):
    result = carry_out(tmp_path, "line:2", algorithm="bas", rate=0.0005)
    assert "intend so little" in answers(result)["served"].cause
    assert result.verdict.retry == []


def test_the_play_follows_the_seed(tmp_path):
    def delivered(name, seed):
        result = carry_out(tmp_path / name, "line:3", algorithm="bas", rate=0.3, seed=seed)
        return [link.delivered for link in result.links]

    assert delivered("a", 1) == delivered("b", 1) != delivered("c", 2)


@pytest.mark.parametrize(("events", "said"), [(6000, "not 10,000"), (100, "too large to play")])
def test_a_play_that_is_shortened_or_skipped_says_so(tmp_path, monkeypatch, events, said):
    monkeypatch.setattr(delivery, "_MAX_EVENTS", events)
    result = carry_out(tmp_path, "line:3", algorithm="bas", rate=0.3)
    assert said in answers(result)["served"].detail
    assert result.verdict.is_good == (result.links[0].delivered is not None) == (events == 6000)


def test_a_folder_without_a_verdict_gets_one_in_its_report(tmp_path):
    folder = shutil.copytree(ROOT / "tests/runfolder/format-1", tmp_path / "old")
    assert bethemesh.read_result(folder).links[0].delivered is None
    assert "Does any link starve?" in write_report(folder).read_text()


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_fault_that_changes_nothing_costs_no_round(tmp_path, mode):
    faults = {"event": [event(5, "kill-coordinator", for_s=1)]}
    result = carry_out(tmp_path, "line:3", faults, rounds=100, mode=mode)
    assert result.recoveries[0].rounds == 0


@pytest.mark.parametrize("seed", range(4))
def test_an_outage_in_lock_step_costs_its_own_length(tmp_path, seed):
    faults = {"network": {"loss": 0.3}, "event": [event(5, "kill", "1", for_s=2)]}
    result = carry_out(tmp_path, "line:3", faults, rounds=50, seed=seed)
    [recovery] = result.recoveries
    assert recovery.rounds == 0
    assert 2 <= recovery.seconds < 3, "the outage, and the resends that loss adds to its round"
    assert "of virtual time" in findings(result)[-1][1]


@pytest.mark.slow
def test_an_early_change_costs_only_what_it_adds_to_the_first_convergence(tmp_path):
    change = {"event": [event(5, "set-weight", "0", weight=2)]}
    changed = carry_out(tmp_path / "a", "line:3", change, rounds=3000)
    plain = carry_out(tmp_path / "b", "line:3", rounds=3000)
    [recovery] = changed.recoveries
    assert plain.settled_round > 5
    assert recovery.rounds == changed.settled_round - plain.settled_round > 0
    assert not recovery.overlaps


def test_an_unknown_conflict_is_missed_without_feedback_and_met_with_it(tmp_path):
    unknown = {"event": [event(0, "conflict", "0", others="2")]}
    blind = carry_out(tmp_path / "a", "line:3", unknown, algorithm="bas", rate=0.25)
    assert "do not know of" in answers(blind)["intended"].cause
    assert "--feedback" in blind.verdict.retry

    result = carry_out(tmp_path / "b", "line:3", unknown, algorithm="bas", rate=0.25, feedback=True)
    assert (result.status, result.evaluation, result.verdict.is_good) == (
        "converged",
        "measured",
        True,
    )
    second_half = load_trace(RunFolder(result.folder)).airtime[result.rounds // 2 :]
    assert [link.delivered for link in result.links] == pytest.approx(second_half.mean(axis=0))
    assert result.verdict.frames == 100 * len(second_half)
    assert 'id="figure-delivery"' in write_report(result.folder).read_text()


def test_a_link_is_not_judged_for_the_rounds_in_which_it_had_nothing_to_send(tmp_path):
    idle = {"event": [event(220, "idle", "0", for_rounds=60)]}
    result = carry_out(tmp_path, "line:2", idle, algorithm="bas", rate=0.3, feedback=True)
    assert result.links[0].delivered == pytest.approx(0.3, rel=0.05)
    assert result.links[0].longest_wait == 0


@pytest.mark.slow
def test_a_search_that_began_early_serves_only_the_network_that_it_was_for(tmp_path):
    events = '[[event]]\nat_round = 5\naction = "leave"\nlink = "0"\n'
    (tmp_path / "leave.toml").write_text(events)
    options = "run", "star:5", "--engine", "sim", "--until-settled", "-a", "bum-newton", "--json"
    whole, rest = (
        json.loads(command(*options, *more, cwd=tmp_path).stdout)["optimum"]["utility"]
        for more in ([], ["--faults", "leave.toml"])
    )
    assert (whole, rest) == pytest.approx((log(0.2) + 4 * log(0.8), 0), abs=1e-3)
