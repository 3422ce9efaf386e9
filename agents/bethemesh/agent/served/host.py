"""The asyncio shell of served agents, which also takes their orders."""

import asyncio
import secrets
from contextlib import suppress
from typing import cast

from bethemesh.agent.config import HostConfig
from bethemesh.agent.endpoint import Endpoint
from bethemesh.agent.host import Host
from bethemesh.agent.journal import Contents
from bethemesh.agent.observer import Observer
from bethemesh.agent.served.core import ServedAgent
from bethemesh.agent.served.order import Order, first_order
from bethemesh.agent.served.outbox import ServedOutbox
from bethemesh.errors import RunError, quote
from bethemesh.protocol.messages import Ack, decode
from bethemesh.protocol.settings import LinkConfig
from bethemesh.protocol.topics import parse, topic
from bethemesh.transport.connection import Filters
from bethemesh.transport.session import DuplicateError

_RETRY_S = 2.0


class ServedHost(Host):
    """Runs until it is cancelled. It has no gates: a served link takes any neighbour back."""

    _report_qos = 0

    def __init__(self, config: HostConfig, observer: Observer | None = None) -> None:
        self._agents: dict[str, ServedAgent] = {}
        self._reported: dict[str, object] = {}
        """What each link last reported of the things that an operator waits for."""
        super().__init__(config, observer)

    async def _stay_connected(self) -> None:
        for link, agent in self._agents.items():
            # After a reboot the radio gets its intensity back, also while the broker is away.
            self._observer.entering(link, agent.round)
        while not self._over.is_set():
            try:
                await self._session.run(self._over, _RETRY_S, _RETRY_S)
            except DuplicateError:
                raise
            except RunError as error:
                self._observer.warn(f"{error} The agent holds its intensity, and keeps trying.")
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._over.wait(), _RETRY_S / 4)

    def _add(self, link: LinkConfig, found: Contents) -> None:
        config, own = self._config, found.links.get(link.id)
        saved, order = own.last if own else None, first_order(config, link)
        self._agents[link.id] = agent = ServedAgent(
            order, config.rules, saved, secrets.token_hex(4)
        )
        self.endpoints[link.id] = Endpoint(agent, order.faults, own.counters if own else None)
        self._outboxes[link.id] = ServedOutbox(config.run, link.id, saved)

    def _subscriptions(self) -> Filters:
        orders = [(topic(self._config.run, "order", link), 0) for link in self._agents]
        return [*super()._subscriptions(), *orders]

    def _on_other(self, name: str, payload: bytes, now: float) -> None:
        channel, link = parse(name)
        if channel != "order" or link not in self._agents:
            super()._on_other(name, payload, now)
            return
        order, endpoint = decode(Order, payload, self._config.run, link), self.endpoints[link]
        if not (order and order.is_signed(self._config.duties[link].key) and self._fits(order)):
            endpoint.counters.rejected += 1
            self._observer.warn(f"Link {quote(link)} ignored an order that is not its operator's.")
        elif order.version >= self._agents[link].rounds.standing.order:
            endpoint.suffer(order.faults)
            self._actions.append(
                (endpoint, endpoint.count(self._agents[link].on_order(order, now)))
            )
            # The order may be a repeat, from an operator who has missed our answer.
            self._reported.pop(link, None)

    def _fits(self, order: Order) -> bool:
        own = self._agents[order.link].rounds.standing
        return order.config.id == order.link and (order.config.rate is None) == (own.rate is None)

    def _on_ack(self, ack: Ack | None, now: float) -> None:
        if ack is None:
            return
        outbox, endpoint = cast(ServedOutbox, self._outboxes[ack.link]), self.endpoints[ack.link]
        if outbox.is_outdone(ack):
            news = outbox.first_round, ack.rows, ack.events, now
            self._actions.append(
                (endpoint, endpoint.count(self._agents[ack.link].on_amnesia(*news)))
            )
            self._journal.compact_soon()
        had_any = bool(outbox.rows or outbox.events)
        if outbox.acknowledge(ack):
            self._report([ack.link], now)
        elif had_any and not (outbox.rows or outbox.events):
            if self._agents[ack.link].rounds.resting:
                self._reported.pop(ack.link, None)
            if all(agent.rounds.resting for agent in self._agents.values()):
                self._journal.compact_soon()

    def _on_online(self, online: bool) -> None:
        self._reported.clear()
        super()._on_online(online)

    def _carry_out(self, now: float) -> None:
        acted = {endpoint.agent.id for endpoint, actions in self._actions if actions}
        for link in acted:
            if span := cast(ServedOutbox, self._outboxes[link]).shed():
                self._actions.append((self.endpoints[link], self._agents[link].on_shed(*span, now)))
                self._journal.compact_soon()
        if any(self._board.is_outdated(self.endpoints[link]) for link in acted):
            self._session.resubscribe(self._subscriptions())
        super()._carry_out(now)
        news = {link: self._gist(link) for link in (*acted, *self._agents.keys() - self._reported)}
        changed = [link for link, gist in news.items() if gist != self._reported.get(link)]
        if changed and self._error is None:
            self._reported |= news
            self._report(changed, now)
            self._session.flush()

    def _gist(self, link: str) -> object:
        agent = self._agents[link]
        return agent.rounds.standing.order, agent.settled, agent.rounds.standing.dropped
