"""The served agents' own core, in virtual time."""

import json

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from bethemesh import InputError
from bethemesh.pages.live.frames import Frames
from bethemesh.pages.live.health import Snapshot
from bethemesh.pages.report.page import write_report
from bethemesh.runfolder.folder import RunFolder
from runs import carry_out, verdicts
from virtual import Served, churn, with_link

SOUND = ["valid", "valid", "valid", "unknown", "valid"]
BAD_NETWORK = {"network": {"loss": 0.2, "delay_ms": [0, 300], "duplicate": 0.05, "corrupt": 0.01}}


def assert_like_a_fresh_run(served, out, tolerance=1e-3):
    network = served.network
    on_air = network.topology.only(set(network.topology.ids) - set(network.off))
    # bum-newton reaches the limit of bum, in far fewer rounds.
    name = {"bum": "bum-newton"}.get(network.settings.algorithm, network.settings.algorithm)
    rounds = {} if network.goal == "rates" else {"rounds": 400}
    fresh = carry_out(out, on_air, algorithm=name, **rounds).links
    column = "r" if network.goal == "rates" else "y"
    expected = {link.id: getattr(link, column) for link in fresh} | dict.fromkeys(network.off)
    assert served.values(column) == pytest.approx(expected, abs=tolerance)


def sent(served):
    return {link: status.counters.sent for link, status in served.statuses().items()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm", ["bum", "bum-newton", "bum-clique", "bas", "bas-clique", "bas-neighborhood"]
)
def test_every_algorithm_follows_changes_to_where_a_fresh_run_ends(tmp_path, algorithm):
    has_targets = algorithm.startswith("bas")
    options = {"rate": 0.15} if has_targets else {}
    served = Served(tmp_path / "served", "grid:2x3", algorithm=algorithm, **options)
    served.settle()
    served.set("1", **({"rate": 0.3} if has_targets else {"weight": 2}))
    served.settle()
    served.apply(with_link(served.network.topology, "new", ["0", "1"]))
    served.set("5", on_air=False)
    served.settle()
    assert_like_a_fresh_run(served, tmp_path / "fresh")
    assert served.stop().status == "converged"
    assert verdicts(served.folder.path) == SOUND


def test_a_settled_link_sends_under_a_twentieth_of_the_messages_and_records_nothing(tmp_path):
    served = Served(tmp_path, "grid:3x3")
    served.wait(1)
    moving = min(sent(served).values())
    served.settle()
    before, size = sent(served), served.folder.trace_path.stat().st_size
    served.wait(100)
    assert 0 < max(sent(served)[link] - count for link, count in before.items()) < 100 * moving / 20
    assert served.folder.trace_path.stat().st_size == size


@pytest.mark.parametrize(
    ("options", "change", "furthest"),
    [
        ({"algorithm": "bas", "rate": 0.2}, {"rate": 0.3}, 1),
        ({"algorithm": "bum-newton"}, {"weight": 2}, 15),
    ],
)
def test_a_change_wakes_only_the_links_that_it_moves(tmp_path, options, change, furthest):
    served = Served(tmp_path, "line:20", **options)
    served.settle()
    before = served.values("round")
    served.set("0", **change)
    served.settle()
    woken = [int(link) for link, round in served.values("round").items() if round != before[link]]
    assert 1 <= max(woken) <= furthest


def test_a_link_that_is_off_the_air_stays_settled_while_its_neighbours_move(tmp_path):
    served = Served(tmp_path, "line:3")
    served.set("0", on_air=False)
    served.wait(0.2)
    for _ in range(40):
        served.wait(0.001)
        assert served.values("settled") == {"0": True, "1": False, "2": False}


def test_links_carry_on_without_a_silent_neighbour_and_take_it_back_with_its_change(tmp_path):
    served = Served(tmp_path / "served", "line:3", algorithm="bas", rate=0.2)
    served.settle()
    served.strike("kill", "1", for_s=3000)
    served.wait(60)
    assert served.values("dropped") == {"0": ["1"], "2": ["1"]}
    assert served.values("r")["0"] == pytest.approx(-1.38629, abs=1e-5)
    served.set("1", rate=0.4)
    served.wait(3000)
    assert served.values("y") == {"0": 0.2, "1": 0.4, "2": 0.2}
    assert_like_a_fresh_run(served, tmp_path / "fresh", 1e-12)


def test_links_hold_their_intensities_while_the_broker_is_away(tmp_path):
    served = Served(tmp_path, "star:4")
    served.wait(0.5)
    served.strike("kill-broker", for_s=5000)
    served.wait(0.1)
    held = served.values("r")
    served.wait(4990)
    assert served.values("r") == held
    served.wait(20)
    served.settle()
    assert served.values("r") != held
    assert [event for event in served.folder.events() if event.kind == "dropped"] == []


def test_heavy_loss_does_not_make_a_resting_neighbour_look_silent(tmp_path):
    served = Served(tmp_path, "line:2", {"network": {"loss": 0.3}})
    served.settle()
    served.wait(3000)
    assert [event for event in served.folder.events() if event.kind == "dropped"] == []


def test_a_link_whose_journal_went_back_is_heard_and_the_audit_does_not_accuse_it(tmp_path):
    served = Served(tmp_path / "served", "line:3", algorithm="bum-newton")
    served.wait(0.2)
    process = served._processes["1"]
    early = process.saved
    served.wait(0.3)
    served.set("0", weight=2)
    served.wait(0.2)
    served.strike("kill", "1", for_s=1)
    process.saved = early
    served.wait(2)
    served.settle()
    assert_like_a_fresh_run(served, tmp_path / "fresh")
    served.stop()
    assert verdicts(served.folder.path)[1:3] == ["unknown", "unknown"]


@pytest.mark.slow
def test_feedback_keeps_a_served_network_on_its_changed_targets(tmp_path):
    served = Served(tmp_path, "ring:4", algorithm="bas", rate=0.2, feedback=True)
    served.wait(4)
    served.set("0", rate=0.35)
    served.wait(12)
    result = served.stop()
    assert result.evaluation == "measured"
    assert [k.delivered for k in result.links] == pytest.approx([0.35, 0.2, 0.2, 0.2], rel=0.05)
    assert "invalid" not in verdicts(tmp_path)
    assert "Delivered against intended" in write_report(tmp_path).read_text()


def test_the_live_page_does_not_call_a_link_dead_that_has_reported_since(tmp_path):
    served = Served(tmp_path, "line:2", algorithm="bas", rate=0.2)
    served.settle()
    # `serve` was stopped before it could start them again, and so never logged that it had.
    for link in "01":
        served.folder.log_fault("died", link, 10, 0.0)
    snapshot = Snapshot(served.statuses(), {"0": 0.0}, set(), 1.0)
    assert json.loads(Frames(served.folder, None).frame(snapshot))["states"] == ["running", "dead"]


def tamper(path, edit):
    lines = path.read_text().splitlines(keepends=True)
    edit(lines)
    path.write_text("".join(lines))


def with_other_r(lines, place=-40):
    cells = lines[place].split(",")
    lines[place] = ",".join([*cells[:5], "0.5", *cells[6:]])


def with_a_stranger(lines):
    place = next(k for k, line in enumerate(lines) if '"kind":"heard"' in line)
    lines[place] = json.dumps(json.loads(lines[place]) | {"detail": ["nobody"]}) + "\n"


@pytest.mark.parametrize(
    ("file", "edit", "check"),
    [
        ("events.jsonl", with_a_stranger, 0),
        ("trace.csv", with_other_r, 1),
        ("trace.csv", lambda lines: lines.pop(30), 2),
        ("trace.csv", lambda lines: lines.pop(), 2),
        ("trace.csv", lambda lines: lines.append(lines[-1]), 2),
        ("events.jsonl", lambda lines: lines.pop(4), 2),
    ],
)
def test_the_audit_finds_tampering_in_a_served_trace(tmp_path, file, edit, check):
    served = Served(tmp_path, "line:3", algorithm="bum-newton")
    served.settle()
    served.stop()
    tamper(tmp_path / file, edit)
    assert verdicts(tmp_path)[check] == "invalid"


def test_a_rest_whose_rows_are_still_on_their_way_is_no_gap(tmp_path):
    served = Served(tmp_path, "line:2", algorithm="bas", rate=0.2)
    served.settle()
    tamper(tmp_path / "trace.csv", lambda lines: lines.pop())
    assert verdicts(tmp_path)[2] == "unknown"


def test_events_that_are_thinned_while_the_audit_reads_the_trace_are_no_gap(tmp_path, monkeypatch):
    served, events = Served(tmp_path, "line:2", algorithm="bas", rate=0.2), RunFolder.events
    served.settle()

    def thinned_events(folder):
        served._store._thin(folder.events_path)
        return events(folder)

    monkeypatch.setattr(RunFolder, "events", thinned_events)
    assert "invalid" not in verdicts(tmp_path)


def test_a_checkpoint_without_its_rate_is_named_as_damage(tmp_path):
    Served(tmp_path, "line:2", algorithm="bas", rate=0.2).settle()
    events = tmp_path / "events.jsonl"
    events.write_text(events.read_text().replace('"rate":0.2', '"rate":null'))
    with pytest.raises(InputError, match=r'events\.jsonl is damaged: the "checkpoint" event'):
        verdicts(tmp_path)


@pytest.mark.slow
def test_thinned_history_is_unknown_to_the_audit_which_still_checks_what_is_recent(tmp_path):
    served = Served(tmp_path, "line:3", algorithm="bum-newton", history=0.1)
    served.apply("line:2")
    sizes = []
    for turn in range(32):
        served.set("1", weight=2 + turn % 2)
        served.settle()
        sizes.append(served.folder.trace_path.stat().st_size)
    served.stop()
    assert max(sizes) <= 100_000
    assert (tmp_path / "events.jsonl").stat().st_size <= 25_000
    history = json.loads((tmp_path / "history.json").read_text())
    made = sum(1 for _ in served.folder.rows(of_former_links=True)) + history["rows_dropped"]
    assert made > 3 * 100_000 / 70
    assert verdicts(tmp_path)[1:] == ["unknown", "unknown", "unknown", "valid"]
    assert "Old history was thinned" in write_report(tmp_path).read_text()
    tamper(tmp_path / "trace.csv", with_other_r)
    assert verdicts(tmp_path)[1] == "invalid"


@pytest.mark.slow
@settings(max_examples=3, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6), algorithm=st.sampled_from(["bum-newton", "bas-clique"]))
def test_any_churn_ends_where_a_fresh_run_does(tmp_path_factory, seed, algorithm):
    out = tmp_path_factory.mktemp("churn")
    options = {"rate": 0.1} if algorithm == "bas-clique" else {}
    served = Served(
        out / "served", "grid:2x3", BAD_NETWORK, algorithm=algorithm, period=0.2, **options
    )
    churn(served, 200, seed, every_s=20)
    served.settle()
    assert_like_a_fresh_run(served, out / "fresh")
    served.stop()
    assert "invalid" not in verdicts(out / "served")


@pytest.mark.slow
def test_a_virtual_day_of_churn_and_faults_ends_at_rest_within_the_limits(tmp_path):
    served = Served(tmp_path / "day", "grid:3x3", BAD_NETWORK, period=1, history=1)
    churn(served, 86_400, seed=1, every_s=900)
    served.settle(limit_s=20_000)
    assert served.network.version > 30
    assert_like_a_fresh_run(served, tmp_path / "fresh")
    assert served.stop().status == "converged"
    assert served.folder.trace_path.stat().st_size <= 1e6
    assert verdicts(tmp_path / "day")[1:] == ["unknown", "unknown", "unknown", "valid"]
