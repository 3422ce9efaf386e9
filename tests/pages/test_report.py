"""`bethemesh report`, and its page in a real browser."""

import csv
import re
import shutil
from base64 import b64decode
from html import unescape
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from bethemesh import InputError, load_topology, read_result
from bethemesh.analysis import service
from bethemesh.analysis.exact import TooWideError
from bethemesh.pages.report.course import course_of
from bethemesh.pages.report.page import write_report
from bethemesh.pages.shades import Scale
from bethemesh.planning.plan import make_plan
from bethemesh.runfolder.folder import RunFolder
from bethemesh.verdict.wording import headline
from runs import carry_out, event
from support import command

FORMATS = ("pdf", "png", "svg")


@pytest.fixture(scope="module")
def finished(tmp_path_factory, awkward):
    """A run in which the last link leaves, with its report and its exported files."""
    folder = tmp_path_factory.mktemp("run")
    faults = [event(20, "kill", "=1+1", for_s=0.1), event(50, "leave", awkward.ids[3])]
    carry_out(folder, awkward, {"event": faults}, algorithm="bum-newton", rounds=150)
    done = command("report", folder, "--export", folder / "paper")
    assert (done.returncode, done.stderr) == (0, "")
    assert str(folder / "report.html") in done.stdout
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def text_of(path):
    html = re.sub(r"(?s)<(script|style).*?</\1>", "", path.read_text())
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", html)).split())


def figures_of(path):
    return re.findall(r'id="figure-(\w+)"', path.read_text())


def test_the_report_opens_alone_and_offline_with_its_verdict_first(
    browser, finished, awkward, tmp_path
):
    browser.open(Path(shutil.copy(finished / "report.html", tmp_path)).as_uri())
    result = read_result(finished)
    assert browser.text("main > :first-child h1") == headline(result)
    assert f"{min(link.service_rate for link in result.links[:3]):.4g}" in browser.text("#verdict")
    assert 'Link "=1+1" killed.' in browser.text("#events")
    assert "valid" in browser.each("#audit .badge")
    assert browser.each("img", "naturalWidth > 0") == [True] * 6
    assert browser.each("#links tbody th") == browser.each(".link title") == list(awkward.ids)
    assert awkward.name in browser.driver.title
    assert browser.run("return performance.getEntriesByType('resource')") == []
    assert browser.fits_in(360)
    assert browser.errors() == []


def test_links_can_be_sorted_found_and_chosen(browser, finished, awkward):
    browser.open((finished / "report.html").as_uri())
    hub, leaf, _, absent = awkward.ids
    for first in (hub, leaf):
        browser.click("#links thead button", 2)
        order = browser.each("#links tbody th")
        assert (order[0], order[-1]) == (first, absent)

    browser.find("#filter").send_keys("1+")
    assert browser.each("#links tbody tr:not([hidden]) th") == [leaf]

    browser.click(".link", 0)
    assert browser.text("#chosen").startswith(f"Link {hub} · Neighbours 3")
    assert browser.each(".near", "getAttribute('d')")[0].count("M") == 3
    whole = browser.each("#graph", "viewBox.baseVal.width")[0]
    browser.click("[data-zoom]", 0)
    assert browser.each("#graph", "viewBox.baseVal.width")[0] < whole
    assert browser.errors() == []


def test_every_figure_is_exported_in_three_formats(finished):
    paper = finished / "paper"
    names = ["graph", *figures_of(finished / "report.html")]
    assert names == ["graph", "rates", "waits", "y", "r", "utility", "change"]
    for name in names:
        pdf, png, svg = ((paper / f"{name}.{format}").read_bytes() for format in FORMATS)
        assert pdf.startswith(b"%PDF")
        assert b"/Type3" not in pdf
        assert png.startswith(b"\x89PNG")
        assert not ElementTree.fromstring(svg).findall(".//{*}img")


def test_the_table_is_exported_at_full_precision_and_with_no_formula(finished):
    table = (finished / "paper" / "links.csv").read_bytes()
    rows = list(csv.DictReader(table.decode().splitlines()))
    assert rows[1]["link"] == "'=1+1"
    assert float(rows[1]["r"]) == read_result(finished).links[1].r
    assert rows[3]["y"] == ""
    saved = re.search(r'data:text/csv;base64,([^"]*)', (finished / "report.html").read_text())[1]
    assert b64decode(saved) == table


def test_the_utility_curve_ends_at_the_results_utility(tmp_path):
    changes = [
        event(9, "set-weight", "1", weight=3),
        event(20, "leave", "2"),
        event(5, "join", "3"),
    ]
    result = carry_out(tmp_path, "ring:5", {"event": changes}, rounds=40, alpha=2, mode="async")
    rounds, real, _ = course_of(RunFolder(tmp_path), result).score
    assert rounds.tolist() == list(range(41))
    assert real[-1] == pytest.approx(result.utility)


def test_a_killed_run_gets_a_report_whose_curve_stops_at_the_last_whole_round(tmp_path):
    carry_out(tmp_path, "line:3", rounds=30)
    (tmp_path / "result.json").unlink()
    lines = (tmp_path / "trace.csv").read_text().splitlines(keepends=True)
    kept = [line for line in lines if not re.match(r"1,2,[23]\d,", line)]
    (tmp_path / "trace.csv").write_text("".join(kept) + "1,2,20,0.0")
    assert "bum is incomplete after 19 rounds" in text_of(write_report(tmp_path))
    assert course_of(RunFolder(tmp_path), read_result(tmp_path)).score[0][-1] == 19


def test_a_run_with_no_rows_gets_a_report(tmp_path):
    make_plan(load_topology("ring:4")).new_folder(tmp_path)
    report = write_report(tmp_path)
    assert "no rates to judge" in text_of(report)
    assert figures_of(report) == []


def test_a_single_exchange_has_no_figures_over_rounds(tmp_path):
    carry_out(tmp_path, "tree:40", algorithm="bas", rate=0.2)
    assert figures_of(write_report(tmp_path)) == ["rates", "waits"]


@pytest.mark.slow
def test_a_large_network_shows_part_of_its_table_but_sorts_all_of_it(browser, tmp_path):
    carry_out(tmp_path, "line:600", rounds=4)
    browser.open(write_report(tmp_path).as_uri())
    for first in ("0", "599"):
        browser.click("#links thead button", 0)
        shown = browser.each("#links tbody tr:not([hidden]) th")
        assert (shown[0], len(shown)) == (first, 500)
    assert browser.errors() == []


@pytest.mark.slow
def test_a_baseline_shows_its_error_falling_and_no_messages(tmp_path):
    carry_out(tmp_path, "line:3", algorithm="jw", rate=0.2, rounds=600)
    report = write_report(tmp_path)
    assert figures_of(report) == ["rates", "waits", "y", "r", "error"]
    assert "None were counted" in text_of(report)


@pytest.mark.slow
def test_sampled_rates_come_with_their_intervals(tmp_path, monkeypatch):
    def too_wide(*_):
        raise TooWideError

    monkeypatch.setattr(service, "service_rates", too_wide)
    carry_out(tmp_path, "ring:4", rounds=20)
    text = text_of(write_report(tmp_path))
    assert "± (95%)" in text
    assert "Long-run rates are known for the last round only." in text


def test_a_doctored_trace_is_flagged_beside_the_verdict(tmp_path):
    result = carry_out(tmp_path, "line:3", algorithm="bas", rate=0.2)
    trace = tmp_path / "trace.csv"
    trace.write_text(trace.read_text().replace(str(result.links[1].r), "0.5"))
    assert "cannot be trusted" in text_of(write_report(tmp_path)).partition("Conflict graph")[0]


@pytest.mark.parametrize(
    "name", ["settings.json", "topology.toml", "trace.csv", "events.jsonl", "result.json"]
)
def test_a_damaged_file_is_named(copy, name):
    (copy / name).write_bytes(b"\xff{ not what it was\n")
    with pytest.raises(InputError, match=re.escape(name)):
        write_report(copy)


def test_the_report_never_overwrites_a_file_of_the_run(copy):
    with pytest.raises(InputError, match=r"ending in \.html"):
        write_report(copy, copy / "trace.csv")


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    make_plan(load_topology("ring:4")).new_folder(tmp_path)
    with pytest.raises(InputError, match=r"Cannot write .*--export"):
        write_report(tmp_path, export=tmp_path / "trace.csv")


def test_a_missing_folder_is_bad_input(tmp_path):
    done = command("report", tmp_path / "nowhere")
    assert done.returncode == 2
    assert done.stderr == f"Error: {tmp_path / 'nowhere'}: there is no such folder.\n"


def test_the_end_of_a_partition_is_marked(tmp_path):
    cut = {"event": [event(10, "partition", "0", for_s=0.5)]}
    result = carry_out(tmp_path, "line:3", cut, mode="async", rounds=60)
    entries = course_of(RunFolder(tmp_path), result).entries
    assert [(each.label, each.round) for each in entries] == [
        ("partition", 10),
        ("healed", pytest.approx(35, abs=1)),
    ]


def test_close_rates_get_colours_far_apart_and_equal_rates_one_colour():
    close, equal = np.array([0.4405, 0.4658]), np.array([0.3, 0.3 + 1e-12])
    assert np.ptp(Scale.of(close).levels(close)) > 0.5
    assert len(set(Scale.of(equal).shades(equal))) == 1
