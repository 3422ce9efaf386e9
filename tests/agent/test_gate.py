"""The rules of a run's identity, with no broker."""

from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from bethemesh.agent.config import HostConfig
from bethemesh.agent.core import Agent
from bethemesh.agent.gate import Gate, Ruling
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.messages import State, decode, encode


class End:
    """One end of the conflict between "a" and "b"."""

    def __init__(self, link, life, partner=None, **options):
        other = "b" if link == "a" else "a"
        config = HostConfig.by_hand("run", Broker(host="h"), link, [other], 1.0, Path(), **options)
        self.agent = Agent("run", config.links[0], config.rules)
        self.partners = {} if partner is None else {other: partner}
        self.gate = Gate(config, config.links[0], self.agent, life, self.partners)

    def says(self, round, resend=True):
        algorithm = "bum" if resend else None
        state = State(v=1, run="run", link=self.agent.id, round=round, y=0.3, algorithm=algorithm)
        return decode(State, encode(self.gate.stamp(state)), "run", self.agent.id)


def test_an_old_journal_s_values_are_never_taken_and_the_newcomer_learns_why():
    fresh, stale = End("a", "new"), End("b", "b1", partner="old")
    assert fresh.gate.judge(stale.says(50, resend=False)) is Ruling.ASK
    assert fresh.gate.judge(stale.says(50)) is Ruling.ASK
    assert stale.gate.judge(fresh.says(0)) is Ruling.REFUSE
    assert fresh.gate.judge(stale.gate.greet("a", ask=False, now=0)) is Ruling.LEAVE
    assert not fresh.partners


def test_links_that_missed_each_other_s_handshake_still_meet():
    a, b = End("a", "a1", mode="async"), End("b", "b1", mode="async")
    a.says(9, resend=False)
    assert a.gate.judge(b.says(7, resend=False)) is Ruling.ASK
    assert b.gate.judge(a.gate.greet("b", ask=True, now=0)) is Ruling.ASK
    assert a.gate.judge(b.gate.greet("a", ask=True, now=0)) is Ruling.ADOPT
    assert b.gate.judge(a.says(10)) is Ruling.ADOPT


def test_patience_may_differ_but_not_what_decides_the_result():
    a = End("a", "a1")
    assert a.gate.judge(End("b", "b1", beta=4, max_intensity=4).says(0)) is Ruling.REFUSE
    assert a.gate.objections["b"].endswith("--beta 4, not 1; --max-intensity 4, not off")
    assert a.gate.judge(End("b", "b2", rounds=1000, timeout=5, period=1).says(0)) is Ruling.ADOPT


@given(st.lists(st.tuples(st.sampled_from(["", "b1", "b2"]), st.integers(0, 3), st.booleans())))
def test_a_link_takes_values_from_only_one_life_of_a_neighbour(messages):
    a, taken = End("a", "a1"), set()
    for life, round, resend in messages:
        state = End("b", life, partner="a1").says(round, resend)
        if a.gate.judge(state) in (Ruling.ADMIT, Ruling.ADOPT):
            taken.add(life)
    assert taken == set(a.partners.values())
