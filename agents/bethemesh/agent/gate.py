"""Keeps one link within one instance of its run. No I/O: it judges states, and marks our own.

A run's id is only a name, which people use again. What tells its instances apart is the agents'
*lives*: a life begins with a new journal, and lasts through every restart from that journal. A
link stays with the life of each neighbour that it first took a value from.
"""

import secrets
from collections.abc import Iterator
from enum import Enum, auto
from math import inf

from bethemesh.agent.config import HostConfig
from bethemesh.agent.core import Agent
from bethemesh.errors import quote
from bethemesh.protocol.messages import Greeting, Mark, State
from bethemesh.protocol.plain import Plain
from bethemesh.protocol.settings import LinkConfig
from bethemesh.protocol.terms import differences

_GREET_EVERY_S = 0.25
_REFUSALS_KEPT = 8
_STRANGER = (
    "is not the one that this link has worked with: it started from nothing, is a duplicate, or "
    "belongs to another instance of the run"
)


class Ruling(Enum):
    ADMIT = auto()
    ADOPT = auto()
    """Admit it, and note in the journal that this life is now our neighbour."""
    ASK = auto()
    """We cannot tell yet. The sender should hear our greeting, and answer with its own."""
    REFUSE = auto()
    LEAVE = auto()
    """We are the stranger, and the agent has its `problem`."""


class Gate:
    """An agent of the first release has the life "", and sends no greeting."""

    def __init__(
        self,
        config: HostConfig,
        link: LinkConfig,
        agent: Agent,
        life: str,
        partners: dict[str, str],
    ) -> None:
        self.objections: dict[str, str] = {}
        """Why we last refused an agent that spoke for this neighbour."""
        self._config, self._link, self._agent, self._life = config, link, agent, life
        self._terms, self._process = config.terms, secrets.token_hex(4)
        self._partners = partners
        """The life of each neighbour whose values we have taken. The journal keeps it."""
        self.admitted: dict[str, str] = {}
        """Those of them that this process has heard."""
        self._met = dict(partners)
        self._refused: list[str] = []
        self.last: State | Plain | None = None
        """Our last state."""
        self._greeted_at: dict[str, float] = {}

    @property
    def mark(self) -> Mark | None:
        if not self._life:
            return None
        return Mark(
            life=self._life,
            process=self._process,
            terms=self._terms | self._config.own_terms(self._link),
            neighbors={other: self._partners.get(other) for other in self._link.neighbors},
        )

    def judge(self, state: State) -> Ruling:
        sender, life, greeting = state.link, state.life, state.greeting
        if greeting is None and self.admitted.get(sender) == life:
            return Ruling.ADMIT
        if not life and not self._agent.accepts(state):
            # The endpoint will count it as rejected.
            return Ruling.ADMIT

        partner = self._partners.get(sender)
        if partner not in (None, life):
            self._refused = [*(k for k in self._refused if k != life), life][-_REFUSALS_KEPT:]
            return self._refuse(sender, _STRANGER)
        if greeting is not None:
            if difference := differences(greeting.terms, self._terms):
                return self._refuse(sender, f"was started with {difference}")
            if self._life and self._life in greeting.refuses:
                return self._leave(sender)
            self._met[sender] = life
        if partner is None:
            if not life and self._config.is_strict and self._agent.round == 0 and state.round > 1:
                return self._leave(sender)
            if life and self._life and not self._belongs(state):
                return Ruling.ASK
        self._partners[sender] = self.admitted[sender] = life
        self.objections.pop(sender, None)
        return Ruling.ADOPT if partner is None else Ruling.ADMIT

    def disputes(self) -> Iterator[str]:
        """Yield a sentence for each neighbour of which this process heard only a stranger."""
        for other, objection in self.objections.items():
            if other not in self.admitted:
                yield f"Link {quote(self._link.id)} finished, but {objection}."

    def stamp(self, state: State) -> State:
        """Mark a state of our own. Only the handshake and resends carry the greeting."""
        state.life, self.last = self._life, state
        if state.algorithm is not None or state.failed is not None:
            state.greeting = self._greeting()
        if state.failed is not None:
            self._name_cause(state.failed)
        return state

    def greet(self, other: str, ask: bool, now: float) -> State | None:
        """Return our last state again with a greeting, unless that link has only just had one."""
        if (last := self.last) is None or now - self._greeted_at.get(other, -inf) < _GREET_EVERY_S:
            return None
        self._greeted_at[other] = now
        want = [other] if ask else None
        state = last.as_state(self._config.run, self._life) if isinstance(last, Plain) else last
        return state.model_copy(update={"greeting": self._greeting(), "want": want})

    def _belongs(self, state: State) -> bool:
        """Return whether a new acquaintance has no past yet, or knows of us."""
        if state.greeting is None:
            return False
        return (state.round == 0 and not state.done) or self._life in state.greeting.met

    def _greeting(self) -> Greeting:
        met = [life for life in self._met.values() if life]
        return Greeting(terms=self._terms, met=met, refuses=self._refused)

    def _name_cause(self, culprit: str) -> None:
        """The agent gave up on a neighbour as silent, where we may have kept it out."""
        agent, objection = self._agent, self.objections.get(culprit)
        if objection and culprit not in self._partners:
            agent.problem = f"Link {quote(agent.id)} stopped at round {agent.round}: {objection}."
        elif objection:
            agent.problem = f"{agent.problem} Meanwhile, {objection}."
        elif self._config.broker.others and culprit not in (*self._partners, agent.id):
            agent.problem = f"{agent.problem} The brokers must be nodes of one cluster."

    def _leave(self, sender: str) -> Ruling:
        if self._agent.round > 0:
            return self._refuse(sender, "belongs to another instance of the run")
        self._agent.problem = (
            f"Link {quote(self._link.id)} cannot join run {quote(self._config.run)}: its neighbour "
            f"{quote(sender)} has worked with another agent for it. A duplicate is running, or "
            "this agent lacks the journal of an earlier one. Resume that one with its own options "
            "and --state-dir, or start every agent with --fresh or a new --run-id."
        )
        return Ruling.LEAVE

    def _refuse(self, sender: str, reason: str) -> Ruling:
        self.objections[sender] = f"the agent for its neighbour {quote(sender)} {reason}"
        return Ruling.REFUSE
