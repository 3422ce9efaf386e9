"""`--until-settled`: links agree on a last round among themselves."""

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bethemesh
from bethemesh import InputError, load_topology
from bethemesh.agent.vote import first_vote, next_vote
from bethemesh.topology.model import Link, Topology
from runs import carry_out, event, trace_values, values, verdicts

SETTLING = {"algorithm": "bum-newton", "until_settled": True}


@given(links=st.integers(1, 14), seed=st.integers(0, 999), data=st.data())
def test_each_part_ends_together_and_only_after_all_its_links_stand_still(links, seed, data):
    graph = nx.gnp_random_graph(links, 0.2, seed=seed)
    still_from = {k: data.draw(st.integers(0, 40)) for k in graph}
    votes, learned = {k: first_vote(str(k)) for k in graph}, {}
    for round in range(100):
        votes = {
            k: next_vote(votes[k], [votes[j] for j in graph[k]], round >= still_from[k], round)
            for k in graph
        }
        learned = {k: round for k, vote in votes.items() if vote.last is not None} | learned
    for part in nx.connected_components(graph):
        (last,) = {votes[k].last for k in part}
        latest, width = max(still_from[k] for k in part), nx.diameter(graph.subgraph(part))
        assert latest < last <= max(latest, 2 * width) + 2 * width + 2
        assert all(learned[k] < last for k in part)


@pytest.mark.parametrize(
    ("topology", "algorithm"),
    [("grid:4x4", "bum-newton"), ("ring:6", "bum"), ("random:12:0.3", "bum-clique")],
)
def test_a_run_ends_by_itself_within_a_thousandth_of_its_limit(tmp_path, topology, algorithm):
    result = carry_out(tmp_path / "own", topology, algorithm=algorithm, until_settled=True)
    limit = carry_out(tmp_path / "long", topology, algorithm=algorithm, rounds=3 * result.rounds)
    assert result.status == "converged"
    assert result.rounds < 2 * limit.settled_round + 50
    assert [k.y for k in result.links] == pytest.approx([k.y for k in limit.links], abs=1e-3)
    assert set(trace_values(result)) < set(trace_values(limit))
    assert verdicts(result.folder) == 5 * ["valid"]


@pytest.mark.slow
def test_real_agents_agree_on_the_simulators_round_through_losses_and_kills(tmp_path):
    apart = Topology((*load_topology("line:4").links, Link("alone")))
    faults = {
        "network": {"loss": 0.1},
        "event": [event(5, "kill-coordinator"), event(12, "kill", "1", for_s=0.1)],
    }
    real = carry_out(tmp_path / "real", apart, faults, engine="mqtt", **SETTLING)
    virtual = carry_out(tmp_path / "virtual", apart, {"event": faults["event"]}, **SETTLING)
    assert trace_values(real) == trace_values(virtual)
    ends = {link: round for link, round, *_ in trace_values(real)}
    assert ends["alone"] < ends["0"] == ends["3"] == real.rounds
    assert (real.status, values(real)) == ("converged", values(virtual))
    assert verdicts(real.folder) == 5 * ["valid"]
    assert "Intended rate" in bethemesh.report(real.folder).read_text()


def test_it_waits_for_a_scenarios_last_event_and_for_what_follows(tmp_path):
    events = [event(150, "leave", "1"), event(200, "set-weight", "3", weight=2)]
    result = carry_out(tmp_path, "line:4", {"event": events}, **SETTLING)
    assert result.settled_round < result.rounds < 340
    assert result.settled_round > 200
    assert (result.status, result.links[1].y) == ("converged", None)
    assert "invalid" not in verdicts(tmp_path)


@pytest.mark.parametrize("victim", ["0", "4", "8"])
def test_links_on_their_own_clocks_end_too_whichever_of_them_is_lost(tmp_path, victim):
    faults = {"network": {"loss": 0.3}, "event": [event(30, "kill", victim)]}
    result = carry_out(tmp_path / "own", "grid:3x3", faults, mode="async", **SETTLING)
    rest = load_topology("grid:3x3").only(set("012345678") - {victim})
    limit = carry_out(tmp_path / "rest", rest, algorithm="bum-newton")
    assert result.rounds < 600
    ys = [link.y for link in result.links if link.y]
    assert ys == pytest.approx([link.y for link in limit.links], abs=1e-3)
    assert "invalid" not in verdicts(result.folder)


def test_rounds_is_the_most_that_it_takes(tmp_path):
    result = carry_out(tmp_path, "star:5", until_settled=True, rounds=40)
    assert (result.status, result.rounds) == ("not-converged", 40)


@pytest.mark.parametrize(
    "options", [{"algorithm": "bum-clique", "feedback": True}, {"algorithm": "jw"}]
)
def test_what_never_stands_still_is_refused(tmp_path, options):
    with pytest.raises(InputError, match=r"stand still|cannot agree"):
        carry_out(tmp_path, "line:2", until_settled=True, **options)
