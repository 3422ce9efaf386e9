import json
import subprocess
import sys

import pytest

import bethemesh
from runs import carry_out
from support import command, shared_file


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "bas", "rate": 1.2}, "--rate: should be less than 1"),
        (
            {"algorithm": "bas", "rate": 0.5},
            'Links "0" and "1" conflict, but their rates add up to 1',
        ),
        ({"algorithm": "bas", "rate": 0.4, "margin": 0.2}, "add up to 1.2"),
        ({"algorithm": "bas"}, "needs a target rate"),
        ({"algorithm": "bas", "rate": 0.1, "load": 0.5}, "Give only one"),
        ({"algorithm": "bas-clique", "rate": 0.4}, 'rates of links "0", "1" and "2"'),
        ({"algorithm": "jw"}, "exchanges no messages"),
        ({"beta": 0}, "--beta: should be greater than 0"),
        ({"alpha": float("nan")}, "--alpha: should be a finite number"),
        ({"rounds": 10**9}, "--rounds: should be less than or equal to 1000000"),
        ({"mode": "asinc"}, 'Did you mean "async"'),
        ({"mode": "async", "period": 0}, "--period must be above 0"),
        ({"round": 5}, 'Did you mean "rounds"'),
        ({"faults": "absent.toml"}, "absent.toml: No such file"),
    ],
)
def test_a_bad_request_is_refused_before_anything_starts(tmp_path, options, message):
    with pytest.raises(bethemesh.InputError, match=message):
        bethemesh.run("complete:3", out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_bad_input_exits_2_with_one_line(tmp_path):
    done = command("run", "line:2", "-a", "bas", "--rate", 0.6, "--json", cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)


def test_json_is_the_stored_result_and_nothing_else(tmp_path):
    done = command("run", "star:5", "--engine", "sim", "--rounds", 2000, "--json", cwd=tmp_path)
    result = json.loads(done.stdout)
    assert result == json.loads((tmp_path / result["folder"] / "result.json").read_text())
    assert (result["status"], result["settled_round"]) == ("converged", 1009)
    assert result["optimum"]["utility"] == pytest.approx(-2.502, abs=1e-3)


def test_the_summary_shows_a_users_text_as_it_is(tmp_path):
    (tmp_path / "net.csv").write_text("source,target\n[bold]a,:smile:\n")
    done = command("run", "net.csv", "-a", "bas", "--rate", 0.2, "--engine", "sim", cwd=tmp_path)
    assert "bas finished in 1 round." in done.stdout
    assert "\n[bold]a " in done.stdout
    assert "\n:smile: " in done.stdout
    assert "bethemesh report runs/" in done.stdout


def test_a_clique_that_asks_too_much_is_named_in_a_warning(tmp_path):
    result = carry_out(tmp_path, "complete:3", algorithm="bas", rate=0.4)
    assert 'clique of links "0", "1" and "2" asks for 1.2' in result.warnings[0]


def test_a_baseline_that_only_stands_still_is_not_called_converged(tmp_path):
    result = carry_out(tmp_path, "star:5", algorithm="jw", rate=0.45, rounds=8)
    assert result.status == "not-converged"
    assert "from what it intends" in result.warnings[0]


def test_an_oscillating_run_is_not_called_converged(tmp_path):
    result = carry_out(tmp_path, "complete:5", rounds=100)
    assert (result.status, result.settled_round) == ("not-converged", None)
    assert "bum-newton" in result.warnings[0]
    assert "β > 2d/α = 8" in result.notes[0]


@pytest.mark.slow
def test_bum_has_not_converged_on_the_ninux_mesh_at_round_1000(tmp_path):
    mesh = bethemesh.load_topology(shared_file("data/ninux_roma_netjson.json"))
    result = carry_out(tmp_path, mesh, engine="mqtt", links_per_process=100)
    assert result.status == "not-converged"
    assert result.utility < -390


def test_unusable_intensities_are_pointed_out_and_can_be_capped(tmp_path):
    options = {"algorithm": "bas", "rate": 0.49}
    assert "over 500" in carry_out(tmp_path / "a", "star:5", **options).warnings[0]
    capped = carry_out(tmp_path / "b", "star:5", max_intensity=4, **options)
    assert capped.links[0].r == 4
    assert 'holds back link "0"' in capped.warnings[0]


@pytest.mark.parametrize(
    ("module", "absent"),
    [
        ("bethemesh.cli.commands", ["pydantic", "numpy", "rich", "asyncio"]),
        ("bethemesh.engines.mqtt.processes", ["pydantic", "typer", "asyncio"]),
        ("bethemesh.agent.standalone", ["numpy", "scipy", "networkx", "typer", "rich"]),
    ],
)
def test_light_entry_points_import_nothing_heavy(module, absent):
    loading = f"{module}.make_app()" if module.endswith("commands") else "pass"
    code = f"import sys, {module}; {loading}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert module in loaded
    assert not set(absent) & set(loaded)


def test_every_public_name_exists():
    assert all(getattr(bethemesh, name) for name in bethemesh.__all__)
