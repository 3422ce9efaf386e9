import json

import pytest
from typer.testing import CliRunner

from bethemesh.cli.commands import make_app
from bethemesh.errors import InputError
from bethemesh.pages.topology_plot import plot_topology
from bethemesh.topology.load import load_topology
from support import command


def run(*arguments):
    return CliRunner().invoke(make_app("topology"), ["topology", *map(str, arguments)])


def test_the_summary_says_what_was_read_and_what_was_dropped(samples):
    shown = " ".join(run(samples / "meshviewer.json").stdout.split())
    assert "taken as radios" in shown
    assert "Links 5 Conflicts 6 Components 1 Degree 1 to 3, mean 2.4 Largest clique 3" in shown
    assert "Left out 2 edges marked as wired or VPN" in shown


def test_json_lists_each_link_with_its_neighbours(tmp_path):
    (tmp_path / "lab.txt").write_text("[red]a 0 0\nb 0 1\nc 0 9\n")
    columns = [f"--column={role}={k}" for k, role in enumerate(["id", "x", "y"], 1)]
    found = json.loads(run(tmp_path / "lab.txt", "--range", 1, *columns, "--json").stdout)
    neighbors = {link["id"]: link["neighbors"] for link in found["links"]}
    assert neighbors == {"[red]a": ["b"], "b": ["[red]a"], "c": []}
    assert (found["components"], found["isolated"]) == (2, 1)
    assert found["largest_clique"] == {"links": ["[red]a", "b"], "exact": True}


def test_the_seeded_graph_is_the_one_saved(tmp_path):
    assert run("random:9:0.5", "--seed", 4, "--save", tmp_path / "saved.toml").exit_code == 0
    assert load_topology(tmp_path / "saved.toml") == load_topology("random:9:0.5", seed=4)


def test_saving_never_replaces_the_source(tmp_path):
    source = tmp_path / "mine.toml"
    source.write_text(text := "format = 1  # by hand\n[links]\na = {}\n")
    result = command("topology", source, "--save", source, "--json")
    assert (result.returncode, result.stdout, source.read_text()) == (2, "", text)
    assert "Choose another name" in result.stderr
    assert "Traceback" not in result.stderr


def test_the_options_for_measurements_reach_the_reader(tmp_path):
    rows = ["a,b,-50,1", "b,a,-50,1", "c,d,-50,3", "d,c,-50,3", "e,f,-50,11", "f,e,-50,11"]
    rows += ["b,c,-80,1", "d,e,-80,1", "a,f,-50,1"]
    (tmp_path / "log.csv").write_text("\n".join(["tx,rx,rssi,channel", *rows]))
    options = "--vertices radios --threshold -60 --both-ways --sense -82 --channels wifi --json"
    found = json.loads(run(tmp_path / "log.csv", *options.split()).stdout)
    neighbors = {link["id"]: link["neighbors"] for link in found["links"]}
    assert neighbors == {"a--b": ["c--d"], "c--d": ["a--b"], "e--f": []}


def test_the_plot_names_each_link_as_plain_text(tmp_path):
    (tmp_path / "lab.txt").write_text("$\\frac$ <b>\n<b> <b>\nalone alone\n")
    assert run(tmp_path / "lab.txt", "--plot", tmp_path / "lab.svg").exit_code == 0
    drawn = (tmp_path / "lab.svg").read_text()
    assert "3 links (dots) and 1 conflict (lines); 1 without a conflict" in drawn
    assert "alone" in drawn
    assert "<b>" not in drawn


@pytest.mark.parametrize(("name", "cause"), [("a.txt", "End it in .png"), ("no/a.png", "written")])
def test_a_plot_that_cannot_be_written_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        plot_topology(load_topology("line:1"), tmp_path / name)
