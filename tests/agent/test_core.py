"""Agents wired together in memory, with the test as their network."""

from functools import partial
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bethemesh.agent.checkpoint import Record
from bethemesh.agent.core import Agent
from bethemesh.protocol.messages import State
from bethemesh.protocol.plain import Plain
from bethemesh.protocol.settings import LinkConfig, Rules

LINE = {"a": ("b",), "b": ("a", "c"), "c": ("b",)}


def take_one_by_one(neighbors, plains, now):
    for plain in plains:
        if not neighbors.needs(neighbors.hear(plain.as_state("run"), now)):
            neighbors.missing.discard(plain.link)


class Network:
    def __init__(self, short_way=True, changes=(), **rules):
        self.short_way, self.changes = short_way, {"c": changes}
        self.rules = Rules(**{"rounds": 5, "timeout": 1000, **rules})
        self.now, self.agents, self.saved, self.rows, self.flying = 0.0, {}, {}, [], []
        for link in LINE:
            self.boot(link)

    def boot(self, link):
        config = LinkConfig(
            id=link, neighbors=LINE[link], rate=0.2, changes=self.changes.get(link, ())
        )
        self.agents[link] = Agent("run", config, self.rules, self.saved.get(link))
        self.act(link, self.agents[link].start(self.now))

    def act(self, link, actions):
        for action in actions:
            if isinstance(action, Record):
                self.saved[link] = action
                self.rows += [(link, *action.row[::2], action.row.r)] if action.row else []
            else:
                self.flying += [(other, action) for other in LINE[link]]

    def deliver(self, link, state):
        agent = self.agents[link]
        if isinstance(state, Plain) and self.short_way:
            self.act(link, agent.on_plains([state], self.now) or [])
        else:
            state = state.as_state("run") if isinstance(state, Plain) else state
            self.act(link, agent.on_message(state, self.now))

    def deliver_together(self, link, plains):
        agent = self.agents[link]
        if not self.short_way:
            # So that it acts only after the last of them, as it does on the short way.
            agent.neighbors.take = partial(take_one_by_one, agent.neighbors)
        if plains:
            self.act(link, agent.on_plains(plains, self.now) or [])

    def play(self, move, choice):
        if move == "restart":
            self.boot("abc"[choice % 3])
        elif move == "tick" or not self.flying:
            self.tick()
        elif move == "together":
            link = self.flying[choice % len(self.flying)][0]
            plains = [k for to, k in self.flying if to == link and isinstance(k, Plain)]
            self.flying = [(to, k) for to, k in self.flying if to != link or k not in plains]
            self.deliver_together(link, plains)
        elif move == "copy":
            self.deliver(*self.flying[choice % len(self.flying)])
        else:
            message = self.flying.pop(choice % len(self.flying))
            if move == "deliver":
                self.deliver(*message)

    def heard(self):
        return [agent.neighbors.heard(self.now) for agent in self.agents.values()]

    def tick(self):
        link = min(self.agents, key=lambda link: self.agents[link].wake_at)
        if self.agents[link].wake_at < float("inf"):
            self.now = max(self.now, self.agents[link].wake_at)
            self.act(link, self.agents[link].on_timer(self.now))

    def finish(self):
        for _ in range(10_000):
            if all(agent.released for agent in self.agents.values()):
                return sorted(self.rows)
            self.deliver(*self.flying.pop(0)) if self.flying else self.tick()
        pytest.fail("the agents never finished")


moves = st.tuples(
    st.sampled_from(["deliver", "deliver", "copy", "lose", "tick", "restart"]), st.integers(0, 50)
)


@pytest.mark.parametrize(
    "rules",
    [
        {"algorithm": "bum"},
        {"algorithm": "bum-clique"},
        {"algorithm": "bas-neighborhood"},
        {"algorithm": "runs:Standing", "until_settled": True, "rounds": 50},
    ],
)
@given(st.lists(moves, min_size=30, max_size=120))
def test_no_order_of_losses_copies_and_restarts_changes_a_lock_step_trace(rules, script):
    network = Network(**rules)
    for move in script:
        network.play(*move)
    assert network.finish() == Network(**rules).finish()


@pytest.mark.parametrize("rules", [{}, {"mode": "async"}, {"on_silence": "drop", "timeout": 1}])
@pytest.mark.parametrize("algorithm", ["bum", "bum-clique"])
@pytest.mark.parametrize("seed", range(4))
def test_plain_states_have_the_effect_that_they_would_have_as_general_ones(rules, algorithm, seed):
    rules = {"algorithm": algorithm, "max_intensity": 1, "rounds": 40, **rules}
    away = [{"at_round": 4, "action": "leave"}, {"at_round": 9, "action": "join"}]
    short, general = (Network(way, away, **rules) for way in (True, False))
    random = Random(seed)
    ticks = 15 if "mode" in rules else 3
    kinds = {"deliver": 30, "together": 25, "copy": 2, "lose": 3, "tick": ticks, "restart": 1}
    for move in random.choices(list(kinds), list(kinds.values()), k=400):
        choice = int(random.expovariate(0.7))
        for network in (short, general):
            network.play(move, choice)
        assert (short.saved, short.flying) == (general.saved, general.flying)
        if random.random() < 0.1:
            assert short.heard() == general.heard()
    assert len(short.rows) > 15


def test_a_state_that_overtakes_the_one_before_it_still_serves_its_own_round():
    network = Network(rounds=8)
    while not any(to == "a" and state.round == 3 for to, state in network.flying):
        network.deliver(*network.flying.pop(0))
    [late] = [each for each in network.flying if each[0] == "a"]
    network.flying.remove(late)
    while network.flying:
        network.deliver(*network.flying.pop(0))
    assert (network.agents["a"].round, network.agents["b"].round) == (3, 4)
    network.deliver(*late)
    # Without a broker, the timer ends the next round with no look at who is silent.
    network.agents["a"].set_online(False, network.now)
    network.tick()
    network.act("a", network.agents["a"].set_online(True, network.now))
    assert network.finish() == Network(rounds=8).finish()


def test_an_agent_that_lost_its_last_rounds_catches_up_and_the_run_converges():
    network = Network(rounds=1500)
    for stop in (100, 200):
        old = network.saved["b"]
        while network.agents["b"].round < stop:
            network.deliver(*network.flying.pop(0))
    network.saved["b"] = old
    network.boot("b")
    assert network.agents["b"].round == 100
    assert network.finish()[-1] == pytest.approx(Network(rounds=1500).finish()[-1], abs=1e-4)


def lone_agent(**rules):
    agent = Agent("run", LinkConfig(id="a", neighbors=("b",)), Rules(**rules))
    agent.start(0.0)
    return agent


def state(**fields):
    return State(**{"v": 1, "run": "run", "link": "b", "round": 0, "y": 0.25, **fields})


def wait_out(agent):
    while not agent.problem:
        now = agent.wake_at
        actions = agent.on_timer(now)
    return now, actions


def test_a_round_is_recorded_before_it_is_published():
    record, published = lone_agent().on_message(state(), 0.01)
    assert (record.row.round, record.progress.round) == (0, 1)
    assert (published.round, published.y) == (1, record.progress.y)


def test_a_silent_neighbour_is_named_at_the_timeout_and_the_others_are_told():
    agent = lone_agent(timeout=3)
    agent.on_message(state(), 0.0)
    now, [farewell] = wait_out(agent)
    assert 3 < now < 3.2
    assert 'heard nothing from "b" for 3 s' in agent.problem
    assert farewell.failed == "b"


def test_an_agent_that_was_itself_stopped_does_not_blame_its_neighbour():
    agent = lone_agent(timeout=3)
    agent.on_message(state(), 0.0)
    agent.on_timer(100.0)
    assert agent.problem is None


def test_no_one_counts_as_silent_while_the_broker_is_away():
    agent = lone_agent(timeout=1)
    agent.on_message(state(), 0.0)
    agent.set_online(False, 0.0)
    while agent.wake_at < 10:
        agent.on_timer(agent.wake_at)
    [resent] = agent.set_online(True, 10.0)
    assert (agent.problem, resent.round, resent.want) == (None, 1, ["b"])


def test_a_neighbour_with_another_algorithm_is_ignored_and_named():
    agent = lone_agent()
    assert not agent.accepts(state(algorithm="bas"))
    assert not agent.accepts(state(round=1))
    wait_out(agent)
    assert '"b" runs "bas", not bum' in agent.problem


@pytest.mark.parametrize("fields", [{"link": "z"}, {"round": 5000}])
def test_a_state_that_cannot_be_a_neighbours_is_not_accepted(fields):
    assert lone_agent().accepts(state())
    assert not lone_agent().accepts(state(**fields))


def test_on_its_own_clock_an_agent_goes_on_with_a_stale_value():
    agent = lone_agent(mode="async", period=0.1, timeout=100)
    agent.on_message(state(), 0.0)
    rows = [agent.on_timer(agent.wake_at)[0].row for _ in range(4)]
    assert [(row.time_s, row.lags) for row in rows] == [
        (0.1, ""),
        (0.2, "1"),
        (0.3, "2"),
        (0.4, "3"),
    ]
