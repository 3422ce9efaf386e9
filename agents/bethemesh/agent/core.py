"""One link's side of the protocol, with no I/O: messages and timers in, actions out."""

from math import inf

from bethemesh.agent.checkpoint import Record
from bethemesh.agent.meter import Airtime, Meter
from bethemesh.agent.neighbor import Neighbor, Sample
from bethemesh.agent.resend import MIN_INTERVAL_S, ResendTimer
from bethemesh.agent.rounds import AlgorithmError, Rounds
from bethemesh.errors import listing, quote
from bethemesh.protocol.air import Reading, Setting
from bethemesh.protocol.messages import Counters, Heard, Phase, State, Status, Value
from bethemesh.protocol.settings import LinkConfig, Rules

Action = Record | State | Setting
"""Keep the record, or publish the message. Actions must be carried out in order."""


class Agent:
    """Call `start` once, `on_message` for each state, and `on_timer` when `wake_at` has come.

    Times are seconds on the caller's clock. No agent's time is ever compared with another's.
    """

    _new_rounds = Rounds

    def __init__(
        self,
        run: str,
        link: LinkConfig,
        rules: Rules,
        saved: Record | None = None,
        clock_speed: float = 1.0,
    ) -> None:
        self.id = link.id
        self.wake_at = inf
        self.problem: str | None = None
        self.rounds = self._new_rounds(link, rules, saved)
        self.run = run
        self._algorithm = rules.algorithm
        self._resumed = saved is not None
        self._lock_step = rules.mode == "sync"
        self._sample = Neighbor.sample_for if self._lock_step else self._newest
        self._drops_silent = rules.drops_silent
        self._period_s = rules.period_s / clock_speed
        self._timeout_s = rules.timeout_s / clock_speed
        self._start_timeout_s = rules.start_timeout_s / clock_speed
        self._timer = ResendTimer(self._timeout_s)
        self._meter = Meter(run, link.id, rules, clock_speed)
        round, dropped = self.rounds.progress.round, self.rounds.standing.dropped
        self._neighbors = {
            other: Neighbor(known=round > 0, dropped=other in dropped)
            for other in sorted(link.neighbors)
        }
        self._peers: list[Neighbor | Meter] = [*self._neighbors.values(), self._meter]
        self._missing: set[str] = set()
        self._strangers: dict[str, str] = {}
        self._online = True
        self._rescued = False
        self._attempt = 0
        self._due_at = 0.0
        self._published_at = -inf
        self._resend_at = inf
        self._answer_at = inf

    @property
    def round(self) -> int:
        return self.rounds.progress.round

    @property
    def neighbors(self) -> tuple[str, ...]:
        return tuple(self._neighbors)

    @property
    def done(self) -> bool:
        return self.rounds.standing.done

    @property
    def released(self) -> bool:
        """Whether the link is done, and neither a neighbour nor the air can still need it."""
        return self.done and not (self._missing or self._meter.waiting)

    def start(self, now: float) -> list[Action]:
        for neighbor in self._neighbors.values():
            neighbor.quiet_since = now
        if self._resumed:
            self.rounds.log("resumed", now)
        else:
            try:
                self.rounds.begin(now)
            except AlgorithmError as error:
                return self._blame_algorithm(error, now)
        return self._enter_round(now, now, resend=self._resumed)

    def accepts(self, state: State) -> bool:
        """Return whether a state can be from a neighbour in this run."""
        if state.algorithm == self._algorithm:
            self._strangers.pop(state.link, None)
        elif state.algorithm is not None and state.link in self._neighbors:
            self._strangers[state.link] = state.algorithm
        return (
            state.link in self._neighbors
            and state.link not in self._strangers
            and state.round <= self.rounds.last + 1
        )

    def on_message(self, state: State, now: float) -> list[Action]:
        """Take a state that the agent `accepts`."""
        if self.problem:
            return []
        if state.failed is not None:
            if self.done or self._drops_silent:
                return []
            cause = f"its neighbour {quote(state.link)} gave up because of {quote(state.failed)}"
            return self._fail(state.failed, cause, now)

        actions: list[Action] = []
        sender, neighbor = state.link, self._neighbors[state.link]
        neighbor.hear(state, self.rounds.progress.round, now)
        if neighbor.dropped and not self.done:
            actions.append(self._set_dropped(sender, False, now))
            self._missing.add(sender)
        if sender in self._missing and not self._needs(neighbor):
            self._missing.remove(sender)
            self._rescued |= state.attempt > 0
        if state.want and self.id in state.want and self._owes_answer(state, now):
            self._answer_at = min(self._answer_at, self._published_at + MIN_INTERVAL_S / 2)
        elif self._missing and not actions:
            return actions
        return actions + self._act(now)

    def on_reading(self, reading: Reading, now: float) -> list[Action]:
        """Take what the emulated air says."""
        self._meter.hear(reading, now)
        return self._act(now)

    def on_airtime(self, airtime: Airtime) -> None:
        """Take a real radio's reading, for the end of this round."""
        self._meter.add(airtime)

    def on_radio_news(self, news: str, now: float) -> list[Action]:
        """Put on record that the radio has failed, or works again."""
        self.rounds.log("radio", now, news)
        return [self.rounds.take_record()]

    def on_timer(self, now: float) -> list[Action]:
        if self.problem:
            return []
        # A process that was stopped or starved must not blame its neighbours for the silence.
        overslept = now - self.wake_at
        if overslept > self._timer.longest_s:
            for peer in self._peers:
                peer.quiet_since = min(now, peer.quiet_since + overslept)
        return self._check_silence(now) + self._check_air(now) + self._act(now)

    def set_online(self, online: bool, now: float, outage_s: float = inf) -> list[Action]:
        """Learn that the broker was lost, or regained. The outage counts as nobody's silence."""
        self._online = online
        if not online or self.problem:
            return []
        for peer in self._peers:
            peer.quiet_since = min(now, peer.quiet_since + outage_s)
        self._resend_at = now + self._timer.first()
        state = self._publish(now, resend=True, want=sorted(self._missing))
        return [state, *self._meter.ask_again(now), *self._act(now)]

    def status(self, now: float, counters: Counters, pid: int | None = None) -> Status:
        phase: Phase = "running"
        if self.problem or self.done:
            phase = "failed" if self.problem else "done"
        elif self.round == 0:
            phase = "starting"
        waiting = [] if self.done else sorted(self._missing)
        return Status(
            phase=phase,
            round=self.round,
            pid=pid,
            waiting_for=waiting,
            waited_s=round(max(0.0, now - self._due_at), 3) if waiting else 0.0,
            dropped=list(self.rounds.standing.dropped),
            heard={
                link: Heard(round=n.newest.round, y=n.newest.y, age_s=round(now - n.heard_at, 3))
                for link, n in self._neighbors.items()
                if n.newest is not None
            },
            counters=counters,
            problem=self.problem,
            y=self.rounds.progress.y,
            r=self.rounds.intensity,
        )

    def _act(self, now: float) -> list[Action]:
        """Do the one thing that is due, if any, and set the timer."""
        if self.problem:
            return []
        if now >= self._due_at and not (self._missing or self._meter.waiting or self.done):
            return self._complete_round(now)
        actions: list[Action] = []
        if self._missing and now >= self._resend_at:
            self._resend_at = now + self._timer.next()
            actions.append(self._publish(now, resend=True, want=sorted(self._missing)))
        elif now >= self._answer_at:
            # An answer asks for nothing, or two links could keep each other talking for ever.
            actions.append(self._publish(now, resend=True))
        if now >= self._meter.wake_at:
            if not (actions or self._lock_step or self.done):
                # Neighbours on their own clocks would take our waiting for silence.
                actions.append(self._publish(now, resend=True))
            actions += self._meter.ask_again(now)
        self._set_timer(now)
        return actions

    def _set_timer(self, now: float) -> None:
        due_at = inf if self.done or self._meter.waiting else self._due_at
        own = self._resend_at if self._missing else due_at
        self.wake_at = max(now, min(own, self._answer_at, self._meter.wake_at))

    def _complete_round(self, now: float) -> list[Action]:
        finished = self.round
        try:
            self.rounds.complete(self._samples(), self._meter.take(), now)
        except AlgorithmError as error:
            return self._blame_algorithm(error, now)
        # The handshake's wait and resends come from starting at different times, not from loss.
        if finished > 0:
            self._timer.round_ended(now - self._due_at, self._rescued)
        # Keep to the beat of the period, but make up for no more than half of one.
        began = max(self._due_at, now - self._period_s / 2)
        return self._enter_round(now, began, resend=self.round == finished)

    def _enter_round(self, now: float, began: float, resend: bool) -> list[Action]:
        self._missing = {link for link, each in self._neighbors.items() if self._needs(each)}
        self._rescued = False
        self._due_at = began + self._period_s
        self._resend_at = self._due_at + self._timer.first()
        if self.done:
            self._due_at, self._resend_at = now, now + self._timer.longest_s
        if self._resumed:
            want, self._resumed = sorted(self._missing), False
        else:
            want = [] if self._lock_step else self._overdue(now)
        actions: list[Action] = [self.rounds.take_record(), self._publish(now, resend, want)]
        actions += self._meter.tune(self.round, self.rounds.intensity, self.done, now)
        self._set_timer(now)
        return actions

    def _samples(self) -> dict[str, Sample]:
        round = self.round
        return {
            link: sample
            for link, neighbor in self._neighbors.items()
            if not neighbor.dropped and (sample := self._sample(neighbor, round)) is not None
        }

    def _newest(self, neighbor: Neighbor, round: int) -> Sample | None:
        # Only the first and the closing exchange wait: the last r must match the last y.
        newest = neighbor.newest
        closing = round == self.rounds.last and not neighbor.done
        return None if newest is None or (closing and newest.round < round) else newest

    def _needs(self, neighbor: Neighbor) -> bool:
        if neighbor.dropped:
            return False
        if not self.rounds.standing.done:
            return self._sample(neighbor, self.rounds.progress.round) is None
        passed = neighbor.newest is not None and neighbor.newest.round > self.round
        return not (neighbor.done or (passed and self._lock_step))

    def _expects_news(self, neighbor: Neighbor) -> bool:
        """Return whether to watch a neighbour although no round waits for it."""
        return not (self._lock_step or self.done or neighbor.done or neighbor.dropped)

    def _overdue(self, now: float) -> list[str]:
        """Return the neighbours that a link on its own clock should ask to speak up."""
        return [
            link
            for link, each in self._neighbors.items()
            if each.lacks_note
            or (now - each.quiet_since > self._timeout_s / 2 and self._expects_news(each))
        ]

    def _owes_answer(self, state: State, now: float) -> bool:
        # A neighbour that is ahead gains nothing from an old value, except a sign of life.
        useless = self._lock_step and state.round > self.round and not self.done
        return not useless or now - self._published_at > self._timer.longest_s

    def _check_silence(self, now: float) -> list[Action]:
        if not self._online:
            return []
        silent = [
            link
            for link, each in self._neighbors.items()
            if now - each.quiet_since > (self._timeout_s if each.known else self._start_timeout_s)
            and (link in self._missing or self._expects_news(each))
        ]
        if not silent:
            return []
        if not (self.done or self._drops_silent):
            return self._fail(silent[0], self._describe_silence(silent), now)
        self._missing.difference_update(silent)
        return [] if self.done else [self._set_dropped(link, True, now) for link in silent]

    def _check_air(self, now: float) -> list[Action]:
        meter = self._meter
        is_silent = meter.waiting and now - meter.quiet_since > meter.patience_s
        if self.problem or not (is_silent and self._online):
            return []
        silence = f"heard nothing from the emulated air for {meter.patience_s:g} s"
        if not (self.done or self._drops_silent):
            return self._fail(self.id, f"it {silence}", now)
        meter.give_up()
        return [] if self.done else self.on_radio_news(f"It {silence}.", now)

    def _describe_silence(self, silent: list[str]) -> str:
        if other := self._strangers.get(silent[0]):
            return f"its neighbour {quote(silent[0])} runs {quote(other)}, not {self._algorithm}"
        if self._neighbors[silent[0]].known:
            return f"it heard nothing from {listing(silent)} for {self._timeout_s:g} s"
        return (
            f"it never heard from {listing(silent)} in {self._start_timeout_s:g} s. Check that "
            f"the neighbour is running in run {quote(self.run)}, and that the broker's ACL lets "
            "it write its state topic and this link read it"
        )

    def _set_dropped(self, link: str, dropped: bool, now: float) -> Record:
        self._neighbors[link].dropped = dropped
        self.rounds.amend(dropped=tuple(k for k, each in self._neighbors.items() if each.dropped))
        self.rounds.log("dropped" if dropped else "taken-back", now, link)
        return self.rounds.take_record()

    def _blame_algorithm(self, error: AlgorithmError, now: float) -> list[Action]:
        return self._fail(self.id, f"the algorithm {self._algorithm} failed: {error}", now)

    def _fail(self, culprit: str, cause: str, now: float) -> list[Action]:
        self.problem = f"Link {quote(self.id)} stopped at round {self.round}: {cause}."
        self.wake_at = inf
        return [State(v=1, run=self.run, link=self.id, round=self.round, y=None, failed=culprit)]

    def _publish(self, now: float, resend: bool, want: list[str] | None = None) -> State:
        round, _, y, _, _, previous_y = self.rounds.progress
        self._attempt = self._attempt + 1 if resend else 0
        self._published_at = now
        standing = self.rounds.standing
        if round and not (resend or want or standing.notes or standing.done):
            return State(v=1, run=self.run, link=self.id, round=round, y=y)

        note_round, note = self.rounds.note_at(round)
        previous = None
        if resend:
            self._answer_at = inf
            if round > 0 and self._lock_step:
                since, earlier = self.rounds.note_at(round - 1)
                previous = Value(round=round - 1, y=previous_y, note_round=since, note=earlier)
        return State(
            v=1,
            run=self.run,
            link=self.id,
            round=round,
            y=y,
            note_round=note_round,
            note=note if resend or note_round == round else None,
            algorithm=self._algorithm if resend or round == 0 else None,
            attempt=self._attempt,
            previous=previous,
            want=want or None,
            done=standing.done,
        )
