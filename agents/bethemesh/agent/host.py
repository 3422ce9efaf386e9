"""The asyncio shell: connects the agents of one process to the broker, the clock and the disk."""

import asyncio
import os
import time
from collections.abc import Iterable
from math import inf
from random import uniform

from bethemesh.agent.checkpoint import Record
from bethemesh.agent.config import HostConfig
from bethemesh.agent.core import Action
from bethemesh.agent.endpoint import Endpoint
from bethemesh.agent.gate import Gate, Ruling
from bethemesh.agent.journal import Contents, Journal
from bethemesh.agent.observer import Observer
from bethemesh.agent.outbox import AT_ONCE, Outbox, SpareRoundOutbox, Turns
from bethemesh.agent.recovery import recover
from bethemesh.agent.switchboard import Switchboard
from bethemesh.errors import RunError, quote
from bethemesh.protocol.air import Reading, Setting
from bethemesh.protocol.messages import Ack, State, Status, Will, decode, encode
from bethemesh.protocol.plain import Plain
from bethemesh.protocol.settings import LinkConfig
from bethemesh.protocol.topics import topic
from bethemesh.transport.connection import Filters, Identity, Received
from bethemesh.transport.session import Session

_BEHIND = (
    "Link {} has lost rounds that it had published, as after a power cut. It catches up from its "
    "neighbours' newest values, so the run is no longer the lock-step one."
)


class Host:
    """With `fresh`, the agents start from nothing although they have a journal."""

    _report_qos = 1

    def __init__(
        self, config: HostConfig, observer: Observer | None = None, fresh: bool = False
    ) -> None:
        self._config = config
        self._observer = observer or Observer()
        is_durable = config.rules.serve or not config.is_launched
        self._journal = Journal(config.journal_path, is_durable)
        header, found = recover(config, fresh)
        self._life, self._zero = header.life, header.monotonic
        self._strict = config.is_strict

        run = config.run
        self._gates: dict[str, Gate] = {}
        self.endpoints: dict[str, Endpoint] = {}
        self._outboxes: dict[str, Outbox] = {}
        self._board = Switchboard(config)
        for link in config.links:
            self._add(link, found)
            if own := found.links.get(link.id):
                self._outboxes[link.id].rows.extend(own.rows)
                self._outboxes[link.id].events.extend(own.events)
        self._journal.begin(header, found, self._outboxes)

        first = config.links[0].id
        self._last_round = self.endpoints[first].agent.rounds.most
        will = Will(v=1, run=run, link=first, links=list(self.endpoints))
        identity = Identity(
            config.client_id,
            self._subscriptions(),
            (topic(run, "will", first), encode(will)),
            config.first_node,
        )
        self._session = Session(
            config.broker,
            identity,
            self._on_messages,
            self._on_online,
            client=config.client,
            timeout_s=config.rules.timeout_s,
        )
        self.refusal: str | None = None
        """Why the coordinator will not store the trace."""
        self._over = asyncio.Event()
        self._error: Exception | None = None
        self._started = False
        self._unfinished = set(self.endpoints)
        self._unstored = set(self.endpoints)
        self._released_at: float | None = None
        self._actions: list[tuple[Endpoint, list[Action]]] = []
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = inf
        self._report_at = inf
        # Elsewhere reports may go unanswered as a matter of course, and `status` needs them all.
        is_answered = config.is_launched and not config.rules.serve
        self._turns = Turns() if is_answered and len(config.links) > AT_ONCE else None

    @property
    def stored(self) -> bool:
        """Whether the coordinator has every link's whole trace."""
        return not self._unstored

    @property
    def broker_url(self) -> str:
        return self._session.dialer.node.url

    def statuses(self) -> dict[str, Status]:
        return {link: endpoint.status(self._now()) for link, endpoint in self.endpoints.items()}

    def disputes(self) -> list[str]:
        """Return a sentence for each neighbour of which we heard only a stranger."""
        return [text for gate in self._gates.values() for text in gate.disputes()]

    async def run(self) -> None:
        """Return when the run is over for this process; raise RunError if it cannot finish."""
        try:
            await self._stay_connected()
        finally:
            if self._timer is not None:
                self._timer.cancel()
            self._journal.close(discard=self.stored and not self._config.stay)
        if self._error is not None:
            raise self._error

    def record_radio_news(self, link: str, news: str) -> None:
        """Add to the link's trace. Call this only while `run` lasts, and after `ready`."""
        endpoint, now = self.endpoints[link], self._now()
        self._actions.append((endpoint, endpoint.agent.on_radio_news(news, now)))
        self._carry_out(now)

    async def _stay_connected(self) -> None:
        rules = self._config.rules
        await self._session.run(self._over, rules.start_timeout_s, rules.outage_s)

    def _add(self, link: LinkConfig, found: Contents) -> None:
        config, own = self._config, found.links.get(link.id)
        saved, counters = (own.last, own.counters) if own else (None, None)
        self.endpoints[link.id] = endpoint = Endpoint.of(
            config.run, link, config.rules, config.faults.get(link.id), saved, counters
        )
        partners = found.partners.setdefault(link.id, {})
        self._gates[link.id] = Gate(config, link, endpoint.agent, self._life, partners)
        outbox = SpareRoundOutbox if config.spare_round else Outbox
        self._outboxes[link.id] = outbox(config.run, link.id)

    def _subscriptions(self) -> Filters:
        return self._board.connect(self.endpoints, self._gates)

    def _now(self) -> float:
        return time.monotonic() - self._zero

    def _on_online(self, online: bool) -> None:
        now = self._now()
        if self._started:
            if online:
                self._observer.reconnected()
            news = online, now, self._session.outage_s
            self._actions += [(e, e.set_online(*news)) for e in self.endpoints.values()]
        else:
            self._started = True
            self._report_at = now + self._config.report_interval
            self._observer.ready()
            self._actions += [(e, e.start(now)) for e in self.endpoints.values()]
        self._carry_out(now)

    def _on_messages(self, received: Received) -> None:
        now, batch, has_others = self._now(), self._actions, False
        inboxes: dict[Endpoint, list[Plain]] = {}
        for name, payload in received:
            if (listening := self._board.states.get(name)) is None:
                self._on_other(name, payload, now)
                has_others = True
                continue
            sender, codec, endpoints = listening
            plain, life = codec.decode(payload) or (None, None)
            state = None
            for endpoint, admitted in endpoints:
                if plain and admitted.get(sender) == life and plain.round <= self._last_round:
                    inboxes.setdefault(endpoint, []).append(plain)
                    continue
                state = state or decode(State, payload, self._config.run, sender)
                has_others = True
                if earlier := inboxes.pop(endpoint, None):
                    batch.append((endpoint, endpoint.receive_plains(earlier, now) or []))
                if state is None or self._lets_in(endpoint, state, now):
                    batch.append((endpoint, endpoint.receive(state, now)))
        for endpoint, plains in inboxes.items():
            if (actions := endpoint.receive_plains(plains, now)) is not None:
                batch.append((endpoint, actions))
        if not (batch or has_others):
            return
        # Neighbours can be a round ahead, and then one write and one send serve two rounds.
        for endpoint in {endpoint: None for endpoint, actions in batch if actions}:
            if endpoint.wake_at <= now:
                batch.append((endpoint, endpoint.on_timer(now)))
        self._carry_out(now)

    def _on_other(self, name: str, payload: bytes, now: float) -> None:
        if (link := self._board.control.get(name)) is not None:
            self._on_ack(decode(Ack, payload, self._config.run, link), now)
        elif (link := self._board.air.get(name)) is not None:
            reading = decode(Reading, payload, self._config.run, link)
            self._actions.append((self.endpoints[link], self.endpoints[link].read(reading, now)))

    def _lets_in(self, endpoint: Endpoint, state: State, now: float) -> bool:
        link = endpoint.agent.id
        gate = self._gates.get(link)
        if gate is None or (ruling := gate.judge(state)) is Ruling.ADMIT:
            return True
        if ruling is Ruling.ADOPT:
            self._journal.add_partner(link, state.link, state.life)
            return True
        if ruling is Ruling.LEAVE:
            self._conclude(link, now)
        elif greeting := gate.greet(state.link, ruling is Ruling.ASK, now):
            # It repeats a state that is in the journal, so it may go out at once.
            self._session.publish(topic(self._config.run, "state", link), encode(greeting))
            endpoint.counters.sent += 1
        if ruling is Ruling.REFUSE:
            endpoint.counters.rejected += 1
            self._observer.warn(f"Link {quote(link)}: {gate.objections[state.link]}.")
        return False

    def _on_ack(self, ack: Ack | None, now: float) -> None:
        if ack is None or ack.life not in ("", self._life):
            return
        if self._turns:
            self._turns.answered(ack.link)
        if ack.refusal is not None:
            self.refusal = f"The coordinator does not take the trace. {ack.refusal}"
            self._observer.warn(self.refusal)
            return
        self.refusal = None
        outbox = self._outboxes[ack.link]
        if outbox.acknowledge(ack):
            self._report([ack.link], now)
        elif outbox.complete and ack.link in self._unstored and ack.link not in self._unfinished:
            self._unstored.remove(ack.link)
            if self.stored:
                self._observer.stored()

    def _on_timer(self) -> None:
        self._timer, self._timer_at = None, inf
        now = self._now()
        try:
            if now >= self._report_at:
                # Uneven, or every report could fall into an outage that recurs at the same pace.
                self._report_at = now + self._config.report_interval * uniform(0.7, 1)
                # Also when done: a coordinator that restarts must learn so again.
                self._report(self.endpoints, now)
                if self._unfinished:
                    self._observer.progress(
                        min(self.endpoints[link].agent.round for link in self._unfinished)
                    )
            self._actions += [
                (each, each.on_timer(now) if each.wake_at <= now else [])
                for each in self.endpoints.values()
            ]
            self._carry_out(now)
        except Exception as error:
            self._end(error)

    def _carry_out(self, now: float) -> None:
        """Store, then publish: a neighbour must never hold a value that a restart could undo."""
        batch, self._actions = self._actions, []
        if self._error is not None:
            self._session.flush()
            return
        wake_at = self._report_at
        states: list[State | Plain] = []
        settings: list[Setting] = []
        for endpoint, actions in batch:
            if (own_at := endpoint.wake_at) < wake_at:
                wake_at = own_at
            for action in actions:
                if type(action) is Record:
                    self._outboxes[endpoint.agent.id].add(action)
                    self._journal.add(endpoint.agent.id, action, endpoint.counters)
                    if self._strict and action.row and "-" in action.row.lags:
                        self._observer.warn(_BEHIND.format(quote(endpoint.agent.id)))
                elif type(action) is Setting:
                    settings.append(action)
                else:
                    states.append(action)
        try:
            self._journal.flush(self._outboxes)
        except RunError as error:
            self._end(error)
            return
        for state in states:
            self._observer.entering(state.link, state.round)
            name, codec = self._board.outlets[state.link]
            if isinstance(state, Plain):
                self._gates[state.link].last = state
                self._session.publish(name, codec.encode(state, self._life))
                continue
            gate = self._gates.get(state.link)
            self._session.publish(name, encode(gate.stamp(state) if gate else state))
            if state.done or state.failed is not None:
                self._conclude(state.link, now)
        for setting in settings:
            self._session.publish(topic(self._config.run, "radio", setting.link), encode(setting))
        if self._turns:
            self._report((), now)
            wake_at = min(wake_at, self._turns.wake_at)
        self._session.flush()

        if not self._unfinished and not self._config.stay:
            self._leave_if_free(now)
        # A timer that fires early costs less than moving it with every message.
        if wake_at < self._timer_at and not self._over.is_set():
            if self._timer is not None:
                self._timer.cancel()
            self._timer_at = wake_at
            self._timer = asyncio.get_running_loop().call_later(wake_at - now, self._on_timer)

    def _conclude(self, link: str, now: float) -> None:
        if problem := self.endpoints[link].agent.problem:
            self._send_reports([link], now)
            self._end(RunError(problem))
        elif link in self._unfinished:
            self._unfinished.remove(link)
            self._report([link], now)
            if not self._unfinished:
                self._observer.finished()

    def _report(self, links: Iterable[str], now: float) -> None:
        self._send_reports(self._turns.take(links, now) if self._turns else links, now)

    def _send_reports(self, links: Iterable[str], now: float) -> None:
        for link in links if self._session.online else ():
            status = self.endpoints[link].status(now, os.getpid())
            gate = self._gates.get(link)
            payload = self._outboxes[link].report(status, gate.mark if gate else None)
            self._session.publish(topic(self._config.run, "trace", link), payload, self._report_qos)

    def _leave_if_free(self, now: float) -> None:
        if not all(endpoint.agent.released for endpoint in self.endpoints.values()):
            return
        if self._released_at is None:
            self._released_at = now
        has_waited = now - self._released_at > self._config.rules.start_timeout_s
        if self.stored or self.refusal or has_waited:
            self._end(None)

    def _end(self, error: Exception | None) -> None:
        self._error = self._error or error
        self._over.set()
