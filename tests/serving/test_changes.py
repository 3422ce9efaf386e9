"""What an operator may ask of a served network, and the bounds on what it keeps."""

import json

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from bethemesh import InputError, load_topology
from bethemesh.agent.checkpoint import Progress, Record, Standing
from bethemesh.agent.served.order import Order
from bethemesh.agent.served.outbox import MAX_EVENTS, MAX_ROWS, ServedOutbox
from bethemesh.analysis.capacity import overcommitted, symmetric_capacity
from bethemesh.engines.served.folder import begin_or_resume
from bethemesh.faults.scenario import Scenario
from bethemesh.planning.network import KEPT, first_network, orders_of, with_link_set, with_topology
from bethemesh.planning.plan import make_plan
from bethemesh.protocol.messages import Ack, Event, Row, Status, decode, encode
from bethemesh.runfolder.network import Network
from support import command
from virtual import with_link

BAS = {"algorithm": "bas", "rate": 0.2}


def plan(topology, faults=None, **options):
    return make_plan(load_topology(topology), faults, serve=True, **options)


def network(topology, **options):
    return first_network(plan(topology, **options), "run")


def with_rates(network, **rates):
    for link, rate in rates.items():
        network, _ = with_link_set(network, link[1:], rate, None, None)
    return network


@pytest.mark.parametrize(
    ("topology", "rates", "message"),
    [
        ("line:3", {"_1": 0.8}, 'Links "0" and "1" conflict, but their rates add up to 1'),
        ("complete:3", {"_0": 0.4, "_1": 0.45}, 'Links "0", "1" and "2" all conflict.* 1.05'),
        ("ring:5", {f"_{k}": 0.45 for k in range(5)}, '"0", "1", "2", "3" and "4" .* 1.125 times'),
        ("line:3", {"_7": 0.1}, 'There is no link "7"'),
        ("line:3", {"_1": float("nan")}, "above 0 and below 1"),
    ],
)
def test_rates_that_cannot_be_carried_are_refused_by_name(topology, rates, message):
    with pytest.raises(InputError, match=message):
        with_rates(network(topology, **BAS), **rates)


@given(links=st.integers(3, 9), seed=st.integers(0, 1000), load=st.sampled_from([0.98, 1.02]))
def test_equal_rates_are_overcommitted_exactly_beyond_the_capacity(links, seed, load):
    topology = load_topology(f"random:{links}:0.5", seed=seed)
    assume(topology.conflict_count)
    found = overcommitted(topology, [load * symmetric_capacity(topology)] * links)
    assert (found is not None) == (load > 1)


def test_a_link_may_not_return_to_air_that_others_have_taken():
    off, _ = with_link_set(network("line:2", **BAS), "0", None, None, False)
    with pytest.raises(InputError, match=r"add up to 1\.1"):
        with_link_set(with_rates(off, _1=0.9), "0", None, None, True)


def test_apply_says_what_changes_and_gives_orders_only_to_the_links_concerned():
    before, _ = with_link_set(network("line:6"), "0", None, 2, None)
    wanted = with_link(load_topology("ring:5"), "new", ["4"])
    after, lines = with_topology(before, wanted)
    assert lines == [
        'Link "5" is removed.',
        'Link "0" goes from weight 2 to 1.',
        'Link "new" is added, with weight 1. It conflicts with "4".',
        'Links "0" and "4" now conflict.',
    ]
    assert after.versions == {"0": 2, "4": 2, "5": 2, "new": 2}
    assert not orders_of(after)["5"].on_air
    assert with_topology(after, wanted) == (after, [])


def test_a_network_forgets_old_changes_and_links_so_that_its_size_has_a_bound():
    now, pair = network("line:2"), load_topology("line:2")
    for number in range(KEPT + 20):
        now, _ = with_topology(now, with_link(pair, f"guest {number}", ["0"]))
    assert (len(now.amendments), len(now.hosted), len(now.versions)) == (KEPT, KEPT + 3, KEPT + 2)


@settings(max_examples=10)
@given(st.text(min_size=1, max_size=20).filter(lambda id: id.isprintable() and id.strip() == id))
def test_an_order_keeps_its_signature_on_the_wire_and_loses_it_when_changed(id):
    faults = Scenario.checked({"network": {"loss": 0.1, "delay_ms": 3}})
    first = first_network(plan("line:2", faults), "run")
    later, _ = with_topology(first, with_link(first.topology, f"+{id}", ["0"]))
    later = Network.model_validate_json(later.model_dump_json())
    sent = orders_of(later)[f"+{id}"].signed("key")
    order = decode(Order, encode(sent), "run", f"+{id}")
    assert order.is_signed("key")
    assert order.faults.channels["0"].loss == 0.1
    assert not order.is_signed("other")
    assert not order.model_copy(update={"on_air": False}).is_signed("key")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rounds": 10}, "--rounds is for `bethemesh run`"),
        ({"mode": "sync"}, "--mode sync is for"),
        ({"on_silence": "fail"}, "--on-silence fail is for"),
        ({"engine": "sim"}, "--engine sim is for"),
        ({"algorithm": "jw"}, "-a jw is for"),
        ({"history": 0}, "--history: should be greater"),
        (
            {"faults": Scenario.checked({"event": [{"at_round": 1, "action": "kill-broker"}]})},
            "Remove the events",
        ),
    ],
)
def test_options_that_need_an_end_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        plan("line:2", **options)


@pytest.mark.parametrize(
    ("topology", "options", "message"),
    [("line:3", {}, "serves another network"), ("line:2", {"beta": 2}, "--beta 2, not 1")],
)
def test_a_folder_resumes_only_its_own_network(tmp_path, topology, options, message):
    begin_or_resume(plan("line:2"), tmp_path, "embedded", set())
    with pytest.raises(InputError, match=message):
        begin_or_resume(plan(topology, **options), tmp_path, "embedded", set(options))


def test_a_dry_run_and_a_refusal_leave_the_folder_as_it_was(tmp_path):
    begin_or_resume(plan("line:2"), tmp_path, "embedded", set()).journal_dir.mkdir()
    stored = (tmp_path / "network.json").read_bytes()
    assert 'Link "2" is added' in command("apply", tmp_path, "line:3", "--dry-run").stdout
    refused = command("set", tmp_path, "--link", 0, "--rate", 0.1)
    assert (refused.returncode, refused.stderr[:35]) == (2, "Error: --rate means nothing to bum,")
    assert (tmp_path / "network.json").read_bytes() == stored


def test_an_outbox_without_a_coordinator_stays_bounded_and_tells_all_that_it_dropped():
    outbox, lost = ServedOutbox("run", "a", None), []
    progress, standing = Progress(0, 1, 0.2, 0.0, (), None), Standing(None, 1.0)
    for round in range(3 * MAX_ROWS):
        events = [Event(link="a", round=round, time_s=0, kind="heard")] * (round % 4 == 0)
        outbox.add(Record(progress, standing, Row(round, 0, 0.2, 0, "", False), tuple(events)))
        if span := outbox.shed():
            outbox.events.append(Event(link="a", round=round, time_s=0, kind="lost", detail=span))
        assert len(outbox.rows) <= MAX_ROWS
        assert len(outbox.events) <= MAX_EVENTS
    lost = [range(e.detail[0], e.detail[1] + 1) for e in outbox.events if e.kind == "lost"]
    assert all(any(round in span for span in lost) for round in range(outbox.rows[0].round))


@pytest.mark.parametrize(("stored", "is_outdone"), [(51, False), (52, True)])
def test_an_outbox_sends_no_rows_before_it_knows_that_they_contradict_none(stored, is_outdone):
    progress, standing = Progress(50, 1, 0.2, 0.0, (), None), Standing(None, 1.0, resting=True)
    outbox = ServedOutbox("run", "a", Record(progress, standing, None, ()))
    outbox.rows.append(Row(51, 0, 0.2, 0, "", False))
    assert json.loads(outbox.report(Status(phase="running", round=52)))["rows"] == []
    assert outbox.is_outdone(Ack(v=1, run="run", link="a", rows=stored, events=0)) == is_outdone
    assert len(outbox.rows) == (not is_outdone)
