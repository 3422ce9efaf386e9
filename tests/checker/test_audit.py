"""The audit must pass honest folders, and fail doctored ones on the right claim."""

import json
import shutil

import pytest

from bethemesh import InputError
from bethemesh.checker.audit import audit
from bethemesh.runfolder.folder import RunFolder
from runs import carry_out, verdicts
from support import command

NEIGHBORS, UPDATES, GAPS, CENTRAL, RESULT = range(5)
Y, R, LAGS = 4, 5, 6

RUNS = {
    "bum": {},
    "async": {"mode": "async", "scenario": {"network": {"loss": 0.3, "delay_ms": [0, 90]}}},
    "bum-clique": {"algorithm": "bum-clique"},
}


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    home = tmp_path_factory.mktemp("honest")
    for name, options in RUNS.items():
        carry_out(home / name, "grid:2x3", rounds=40, **options)
    return home


@pytest.fixture
def copy(honest, tmp_path):
    return lambda name="bum": shutil.copytree(honest / name, tmp_path / name)


def doctor(folder, change, link="1", round=20):
    """Replace one row of the trace by the rows that `change` makes of its cells."""
    path = folder / "trace.csv"
    rows = [line.split(",") for line in path.read_text().splitlines()]
    [place] = [k for k, cells in enumerate(rows) if cells[1:3] == [link, str(round)]]
    rows[place : place + 1] = change(rows[place])
    path.write_text("".join(",".join(cells) + "\n" for cells in rows))


def put(column, make):
    return lambda cells: [[*cells[:column], str(make(cells[column])), *cells[column + 1 :]]]


def rewrite(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def failed(folder):
    return {claim for claim, verdict in enumerate(verdicts(folder)) if verdict == "invalid"}


def test_honest_runs_are_valid_and_async_has_no_central_twin(honest):
    assert verdicts(honest / "bum") == verdicts(honest / "bum-clique") == ["valid"] * 5
    assert verdicts(honest / "async") == ["valid", "valid", "valid", "unknown", "valid"]


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize("column", [Y, R])
def test_a_value_nudged_by_a_millionth_is_caught(copy, name, column):
    folder = copy(name)
    doctor(folder, put(column, lambda text: float(text) + 1e-6))
    assert failed(folder) == ({UPDATES} if name == "async" else {UPDATES, CENTRAL})


@pytest.mark.parametrize(
    ("change", "round"),
    [
        (lambda cells: [], 20),
        (lambda cells: [], 40),
        (lambda cells: [cells, cells], 20),
        (lambda cells: [[*cells[:Y], "", "", *cells[LAGS:]]], 20),
    ],
    ids=["missing", "cut short", "twice", "blanked"],
)
def test_a_trace_without_each_row_once_is_caught(copy, change, round):
    folder = copy()
    doctor(folder, change, round=round)
    assert GAPS in failed(folder)


def test_a_stale_value_in_lock_step_is_caught(copy):
    folder = copy()
    doctor(folder, put(LAGS, lambda _: "0 1 0"))
    assert failed(folder) == {UPDATES, CENTRAL}


def test_a_false_account_of_what_was_heard_is_caught(copy):
    folder = copy("async")
    doctor(folder, put(LAGS, lambda text: " ".join(str(int(lag) + 1) for lag in text.split())))
    assert failed(folder) == {UPDATES}


def test_hearing_a_stranger_is_caught(copy):
    folder = copy()
    rewrite(folder / "events.jsonl", '"detail":["1","3"]', '"detail":["1","5"]')
    assert NEIGHBORS in failed(folder)


@pytest.mark.parametrize(("kind", "detail"), [("dropped", ["0"]), ("set-weight", 0.0)])
def test_an_event_that_no_agent_could_record_is_named_as_damage(copy, kind, detail):
    folder = copy("bum-clique")
    event = f'"kind":"{kind}","detail":{json.dumps(detail)}'
    rewrite(folder / "events.jsonl", '"kind":"heard","detail":["1","3"]', event)
    with pytest.raises(InputError, match=f'damaged: the "{kind}" event of round 0'):
        verdicts(folder)


def test_other_settings_than_were_run_are_caught(copy):
    folder = copy()
    rewrite(folder / "settings.json", '"beta": 1.0', '"beta": 0.1')
    assert failed(folder) == {UPDATES, CENTRAL}


def test_a_polished_result_fails_the_command(copy):
    folder = copy()
    assert command("audit", folder).returncode == 0
    result = json.loads((folder / "result.json").read_text())
    result["links"][0]["y"] += 0.01
    (folder / "result.json").write_text(json.dumps(result))
    done = command("audit", folder, "--json")
    assert done.returncode == 1
    assert json.loads(done.stdout)["checks"][RESULT]["verdict"] == "invalid"


def test_a_sample_of_the_updates_is_not_called_valid(honest):
    assert audit(RunFolder(honest / "bum"), budget=100)[UPDATES].verdict == "unknown"


def test_code_that_a_folder_names_runs_only_when_trusted(copy):
    folder = copy()
    rewrite(folder / "settings.json", '"bum"', '"bethemesh.algorithms.bethe:Bum"')
    assert audit(RunFolder(folder))[UPDATES].verdict == "unknown"
    assert audit(RunFolder(folder), trust=True)[UPDATES].verdict == "valid"
