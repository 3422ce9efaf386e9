"""What a notebook gets to see of a result and of a topology."""

import shutil
import sys
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

import bethemesh
from bethemesh import BethemeshError, InputError, Topology
from bethemesh.topology.model import Link

ODD = "<script>$x$"
LEAVES = {"event": [{"at_round": 5, "action": "leave", "link": "c"}]}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    links = Link(ODD, ("007",)), Link("007", (ODD, "c")), Link("c", ("007",))
    out = tmp_path_factory.mktemp("run")
    return bethemesh.run(Topology(links, "<b>"), engine="sim", rounds=20, faults=LEAVES, out=out)


def test_the_table_has_a_row_of_plain_values_for_each_link(result):
    table = result.to_pandas()
    assert list(table["id"]) == [ODD, "007", "c"]
    assert list(table["service_rate"]) == [link.service_rate for link in result.links]
    assert list(table["y"].isna()) == [False, False, True]
    assert table["half_width"].dtype == float


def test_the_trace_ends_at_the_results_values(result):
    trace = result.trace()
    assert trace.groupby("link").size().to_dict() == {ODD: 21, "007": 21, "c": 5}
    last = trace[trace["round"] == 20]
    assert list(zip(last["y"], last["r"], strict=True)) == [(k.y, k.r) for k in result.links[:2]]


def test_a_result_finds_its_trace_after_the_folder_or_the_program_has_moved(
    result, tmp_path, monkeypatch
):
    monkeypatch.chdir(shutil.copytree(result, tmp_path / "moved"))
    (tmp_path / "moved/trace.csv").write_text(
        "".join((tmp_path / "moved/trace.csv").read_text().splitlines(keepends=True)[:3])
    )
    moved = bethemesh.read_result(".")
    monkeypatch.chdir(tmp_path)
    assert moved == result
    assert len(moved.trace()) == 2


def test_only_tables_need_pandas(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(BethemeshError, match=r"pip install 'bethemesh\[notebook\]'"):
        result.to_pandas()
    assert result.plot("rates")._repr_png_().startswith(b"\x89PNG")


def test_a_figure_can_be_drawn_on_the_users_own_axes(result):
    axes = Figure().add_subplot()
    assert result.plot("y", ax=axes) is axes.figure
    assert result.links[0].y in [line.get_ydata()[-1] for line in axes.lines]
    with pytest.raises(InputError, match='Did you mean "rates"'):
        result.plot("rate")


def test_a_users_text_stays_text_in_the_views(result):
    topology = bethemesh.load_topology(f"{result.folder}/topology.toml")
    for view in (result, topology):
        tree = ElementTree.fromstring(view._repr_html_())
        assert [title.text for title in tree.iter("title")] == [ODD, "007", "c"]
        assert not {"script", "b"} & {element.tag for element in tree.iter()}


def test_audit_takes_a_result(result):
    assert {check.verdict for check in bethemesh.audit(result)} <= {"valid", "unknown"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"faults": {"network": {"los": 0.1}}}, 'Did you mean "loss"'),
        ({"faults": [0.1]}, "a value of type list"),
        ({"algorithm": dict}, "subclass of bethemesh.Algorithm"),
        ({"algorithm": bethemesh.Algorithm}, r"start\(\) and update\(\)"),
        ({"testbed": "nowhere"}, "has no bundle.json"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(InputError, match=message):
        bethemesh.run("line:2", **options)
