"""Follows a run on a testbed to its end. The coordinator and any emulated air run here."""

import signal
from collections.abc import Callable
from contextlib import ExitStack
from math import inf
from time import monotonic

from bethemesh.coordinator.ending import first_failure
from bethemesh.coordinator.listener import Listener
from bethemesh.deploy.access import AIR, COORDINATOR, write_private
from bethemesh.deploy.remote.guest import Guest
from bethemesh.engines.mqtt.processes import Processes
from bethemesh.engines.watcher import Watcher
from bethemesh.errors import RunError, links_named, listing, quote
from bethemesh.protocol.broker import Broker
from bethemesh.runfolder.folder import RunFolder

_CONNECT_S = 15.0
_DRAIN_S = 10.0
_POLL_S = 0.1


class Director:
    def __init__(
        self,
        guest: Guest,
        folder: RunFolder,
        watcher: Watcher,
        page: tuple[str, int] | None,
        stack: ExitStack,
    ) -> None:
        """Whatever this starts ends with `stack`."""
        self.running_at: float | None = None
        """When the first link was heard."""
        self.is_lost = False
        """Whether the run ended for a host or a broker that no scenario took away."""
        self._guest, self._folder, self._watcher, self._page = guest, folder, watcher, page
        self._stack, self._places = stack, guest.services.places
        self._strikes = [s for s in guest.strikes if s.action == "kill-coordinator"]
        self._listener = Listener(
            guest.listener, guest.run, _CONNECT_S, guest.rules.outage_s, bool(self._strikes)
        )
        self._processes = stack.enter_context(Processes())
        self._processes.load(guest.plan.settings.algorithm)
        self._is_up = False
        self._unready = {COORDINATOR, AIR} if guest.rules.air else {COORDINATOR}
        self._back_at = inf
        self._struck_round: int | None = None
        self._began = monotonic()
        for_good = {strike.link for strike in guest.strikes if strike.for_s is None}
        self._kills_broker = any(s.action == "kill-broker" for s in guest.strikes)
        self._doomed = {
            link for each in guest.services.everyone if for_good & {*each.ids} for link in each.ids
        }
        self._excused_s = sum(strike.for_s or 0 for strike in guest.strikes)

    @property
    def stored(self) -> set[str]:
        return {link for link, seen in self._listener.seen.copy().items() if seen.is_stored}

    def connect(self) -> None:
        """Return once the coordinator and we listen, so that nothing of the run is missed."""
        self._stack.enter_context(self._listener)
        self._start_coordinator()
        self._stack.callback(self._stop_coordinator)
        if AIR in self._unready:
            for name, text in self._guest.services.credentials(AIR).items():
                write_private(self._processes.scratch / name, text)
            self._start(AIR, self._guest.services.login(AIR, self._processes.scratch))
        try:
            while self._unready or not self._listener.online:
                self._listener.wait(_POLL_S / 5)
                self._take_news(0)
        except RunError as error:
            if error is not self._listener.error:
                raise
            raise RunError(
                f"{error} This machine collects the trace, so it must reach the broker on "
                f"{quote(self._guest.broker_host)} as the hosts do."
            ) from None

    def follow(self, is_starting: Callable[[], bool]) -> str | None:
        """Return why the run is incomplete, or None."""
        try:
            while is_starting():
                self._began = monotonic()
                self._step()
            while waiting := self._unfinished():
                self._step()
                if problem := self._problem(waiting):
                    return problem
            self._back_at, deadline = 0, monotonic() + _DRAIN_S
            self._step()
            while self._places.keys() - self._doomed - self.stored and monotonic() < deadline:
                self._step()
        except RunError as error:
            if error is not self._listener.error:
                raise
            self.is_lost = not self._kills_broker
            return f"Lost the broker on {quote(self._guest.broker_host)}. {error}"
        return None

    def _step(self) -> None:
        self._listener.wait(_POLL_S)
        self._take_news(0)
        seen = self._listener.seen.copy()
        if self.running_at is None and seen:
            self.running_at = monotonic()
        rounds = (each.status.round for link, each in seen.items() if link not in self._doomed)
        self._watcher.progress(min(rounds, default=0))
        if self._is_up and self._strikes and self._listener.round >= self._strikes[0].at_round:
            strike = self._strikes.pop(0)
            self._processes.signal(COORDINATOR, signal.SIGKILL)
            self._log(strike.action, strike.at_round)
            self._struck_round = strike.at_round if strike.for_s else None
            self._back_at = monotonic() + (strike.for_s or inf)
            while self._is_up:
                self._take_news(_POLL_S)
        elif not self._is_up and monotonic() >= self._back_at:
            if self._struck_round is not None:
                self._log("healed", self._struck_round, "kill-coordinator")
            self._start_coordinator()

    def _unfinished(self) -> dict[str, float]:
        """Return for how long each link has been silent that the run still waits for."""
        seen, now = self._listener.seen.copy(), monotonic()
        silences = {
            link: now - (seen[link].at if link in seen else self._began)
            for link in self._places
            if link not in seen or seen[link].status.phase != "done"
        }
        gone_s = self._excused_s + 3 + 4 * self._guest.report_s
        return {k: s for k, s in silences.items() if k not in self._doomed or s < gone_s}

    def _problem(self, silences: dict[str, float]) -> str | None:
        rules, seen = self._guest.rules, self._listener.seen.copy()
        failure = first_failure(each.status for each in seen.values())
        # Once a neighbour has given up, a shorter silence is enough to name the cause.
        limit_s = rules.timeout_s / 2 if failure else rules.outage_s + _DRAIN_S
        limit_s += self._excused_s + 4 * self._guest.report_s
        lost = [
            link
            for link, silence_s in silences.items()
            if link not in self._doomed
            and silence_s > (limit_s if failure or link in seen else rules.start_timeout_s)
        ]
        if lost and self._listener.online:
            self.is_lost = True
            hosts = dict.fromkeys(map(self._places.__getitem__, lost))
            return f"No report comes from {links_named(lost)} on {listing(hosts)}."
        return failure

    def _start(self, role: str, login: Broker) -> None:
        job = {
            "folder": str(self._folder.path),
            "broker": login.model_dump(mode="json"),
            "page": self._page,
            "patience_s": 86_400,
        }
        self._processes.start(role, role, job)

    def _start_coordinator(self) -> None:
        self._start(COORDINATOR, self._guest.coordinator)
        self._is_up, self._back_at, self._struck_round = True, inf, None

    def _stop_coordinator(self) -> None:
        self._processes.signal(COORDINATOR, signal.SIGTERM)
        deadline = monotonic() + _DRAIN_S
        while self._is_up and monotonic() < deadline:
            news = self._processes.next_news(_POLL_S)
            self._is_up = not news or news[:2] != (COORDINATOR, "exited")
        # One that was killed late had stored every row, but not yet the links' last statuses.
        seen = self._listener.seen.copy()
        if final := {link: each.status for link, each in seen.items() if each.is_stored}:
            self._folder.write_statuses(self._folder.statuses() | final)

    def _take_news(self, seconds: float) -> None:
        if (news := self._processes.next_news(seconds)) is None:
            return
        if news[:2] == (COORDINATOR, "exited"):
            self._is_up = False
        if news.kind != "ready" and (news.name == AIR or news.name in self._unready):
            raise RunError(news.details[0] if news.kind == "failed" else f"The {news.name} ended.")
        is_first = news.name in self._unready
        self._unready.discard(news.name)
        if is_first and news.name == COORDINATOR and (url := news.details[0]):
            self._watcher.live_page(url)
            self._page = self._page and (self._page[0], int(url.strip("/").rpartition(":")[2]))

    def _log(self, kind: str, round: int, detail: str | None = None) -> None:
        now = monotonic() - (self.running_at or self._began)
        self._folder.log_fault(kind, None, round, now, detail)
