"""One link's side of the protocol, with no I/O: messages and timers in, actions out."""

from collections.abc import Sequence
from math import inf

from bethemesh.agent.checkpoint import Record
from bethemesh.agent.meter import Airtime, Meter
from bethemesh.agent.neighborhood import Neighborhood
from bethemesh.agent.resend import MIN_INTERVAL_S, ResendTimer
from bethemesh.agent.rounds import AlgorithmError, Rounds
from bethemesh.errors import quote
from bethemesh.protocol.air import Reading, Setting
from bethemesh.protocol.messages import Counters, Phase, State, Status, Value
from bethemesh.protocol.plain import Plain
from bethemesh.protocol.settings import LinkConfig, Rules

Action = Record | Plain | State | Setting
"""Keep the record, or publish the message. Actions must be carried out in order."""


class Agent:
    """Call `start` once, `on_plains` or `on_message` for states, and `on_timer` at `wake_at`.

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
        self.run = run
        self.wake_at = inf
        self.problem: str | None = None
        self.rounds = rounds = self._new_rounds(link, rules, saved)
        self.round, self.done = rounds.progress.round, rounds.standing.done
        self.neighbors = Neighborhood(
            link.neighbors, rounds.standing.dropped, self.round > 0, rules, clock_speed
        )
        self._algorithm = rules.algorithm
        self._resumed = saved is not None
        self._lock_step = rules.mode == "sync"
        self._drops_silent = rules.drops_silent
        self._period_s = rules.period_s / clock_speed
        self._timer = ResendTimer(rules.timeout_s / clock_speed)
        self._meter = Meter(run, link.id, rules, clock_speed)
        self._online = True
        self._rescued = False
        self._attempt = 0
        self._due_at = 0.0
        self._published_at = -inf
        self._resend_at = inf
        self._answer_at = inf

    @property
    def released(self) -> bool:
        """Whether the link is done, and neither a neighbour nor the air can still need it."""
        return self.done and not (self.neighbors.missing or self._meter.waiting)

    def start(self, now: float) -> list[Action]:
        self.neighbors.excuse(inf, now)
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
        members, strangers = self.neighbors.members, self.neighbors.strangers
        if state.algorithm == self._algorithm:
            strangers.pop(state.link, None)
        elif state.algorithm is not None and state.link in members:
            strangers[state.link] = state.algorithm
        return (
            state.link in members
            and state.link not in strangers
            and state.round <= self.rounds.most + 1
        )

    def on_plains(self, plains: Sequence[Plain], now: float) -> list[Action] | None:
        """Take the plain states of one instant, in fewer steps than `on_message` would.

        None means that not even the timer moves.
        """
        neighbors = self.neighbors
        if self.done or self.problem or neighbors.has_dropped:
            return [a for plain in plains for a in self.on_message(plain.as_state(self.run), now)]
        was_waiting = bool(neighbors.missing)
        neighbors.take(plains, now)
        if neighbors.missing or (now < self.wake_at and not was_waiting):
            return None
        return self._act(now)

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
        sender, missing = state.link, self.neighbors.missing
        neighbor = self.neighbors.hear(state, now)
        if neighbor.dropped and not self.done:
            actions.append(self._set_dropped(sender, False, now))
            missing.add(sender)
        if sender in missing and not self.neighbors.needs(neighbor):
            missing.remove(sender)
            self._rescued |= state.attempt > 0
        if state.want and self.id in state.want and self._owes_answer(state, now):
            self._answer_at = min(self._answer_at, self._published_at + MIN_INTERVAL_S / 2)
        elif missing and not actions:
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
        if (overslept := now - self.wake_at) > self._timer.longest_s:
            self._excuse(overslept, now)
        actions = self._check_silence(now)
        if self._meter.waiting:
            actions += self._check_air(now)
        return actions + self._act(now)

    def set_online(self, online: bool, now: float, outage_s: float = inf) -> list[Action]:
        """Learn that the broker was lost, or regained. The outage counts as nobody's silence."""
        self._online = online
        if not online or self.problem:
            return []
        self._excuse(outage_s, now)
        self._resend_at = now + self._timer.first()
        state = self._publish(now, resend=True, want=sorted(self.neighbors.missing))
        return [state, *self._meter.ask_again(now), *self._act(now)]

    def status(self, now: float, counters: Counters, pid: int | None = None) -> Status:
        phase: Phase = "running"
        if self.problem or self.done:
            phase = "failed" if self.problem else "done"
        elif self.round == 0:
            phase = "starting"
        waiting = [] if self.done else sorted(self.neighbors.missing)
        return Status(
            phase=phase,
            round=self.round,
            pid=pid,
            waiting_for=waiting,
            waited_s=round(max(0.0, now - self._due_at), 3) if waiting else 0.0,
            dropped=list(self.rounds.standing.dropped),
            heard=self.neighbors.heard(now),
            counters=counters,
            problem=self.problem,
            y=self.rounds.progress.y,
            r=self.rounds.intensity,
        )

    def _act(self, now: float) -> list[Action]:
        """Do the one thing that is due, if any, and set the timer."""
        if self.problem:
            return []
        missing = self.neighbors.missing
        if now >= self._due_at and not (missing or self._meter.waiting or self.done):
            return self._complete_round(now)
        actions: list[Action] = []
        if missing and now >= self._resend_at:
            self._resend_at = now + self._timer.next()
            actions.append(self._publish(now, resend=True, want=sorted(missing)))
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
        if self.neighbors.missing:
            own = self._resend_at
        else:
            own = inf if self.done or self._meter.waiting else self._due_at
        # Comparisons, since `min` and `max` would take a twentieth of a round's time here.
        if self._answer_at < own:
            own = self._answer_at
        if self._meter.wake_at < own:
            own = self._meter.wake_at
        self.wake_at = own if own > now else now

    def _complete_round(self, now: float) -> list[Action]:
        finished, rounds, due_at = self.round, self.rounds, self._due_at
        try:
            rounds.complete(self.neighbors, self._meter.take(), now)
        except AlgorithmError as error:
            return self._blame_algorithm(error, now)
        # The handshake's wait and resends come from starting at different times, not from loss.
        if finished > 0:
            self._timer.round_ended(now - due_at, self._rescued)
        # Keep to the beat of the period, but make up for no more than half of one.
        earliest = now - self._period_s / 2
        began = due_at if due_at > earliest else earliest
        return self._enter_round(now, began, rounds.progress.round == finished)

    def _enter_round(self, now: float, began: float, resend: bool) -> list[Action]:
        rounds = self.rounds
        self.round, self.done = round, done = rounds.progress.round, rounds.standing.done
        self.neighbors.enter(round, round == rounds.last, done)
        self._rescued = False
        self._due_at = began + self._period_s
        self._resend_at = self._due_at + self._timer.first()
        if done:
            self._due_at, self._resend_at = now, now + self._timer.longest_s
        want = None
        if self._resumed:
            want, self._resumed = sorted(self.neighbors.missing), False
        elif not self._lock_step:
            want = self.neighbors.overdue(now)
        actions: list[Action] = [rounds.take_record(), self._publish(now, resend, want)]
        if self._meter.is_emulated:
            actions += self._meter.tune(round, rounds.intensity, done, now)
        self._set_timer(now)
        return actions

    def _excuse(self, seconds: float, now: float) -> None:
        self.neighbors.excuse(seconds, now)
        self._meter.quiet_since = min(now, self._meter.quiet_since + seconds)

    def _owes_answer(self, state: State, now: float) -> bool:
        # A neighbour that is ahead gains nothing from an old value, except a sign of life.
        useless = self._lock_step and state.round > self.round and not self.done
        return not useless or now - self._published_at > self._timer.longest_s

    def _check_silence(self, now: float) -> list[Action]:
        if not (self._online and (silent := self.neighbors.silent(now))):
            return []
        if not (self.done or self._drops_silent):
            cause = self.neighbors.describe_silence(silent, self.run, self._algorithm)
            return self._fail(silent[0], cause, now)
        self.neighbors.missing.difference_update(silent)
        return [] if self.done else [self._set_dropped(link, True, now) for link in silent]

    def _check_air(self, now: float) -> list[Action]:
        meter = self._meter
        if self.problem or not (self._online and now - meter.quiet_since > meter.patience_s):
            return []
        silence = f"heard nothing from the emulated air for {meter.patience_s:g} s"
        if not (self.done or self._drops_silent):
            return self._fail(self.id, f"it {silence}", now)
        meter.give_up()
        return [] if self.done else self.on_radio_news(f"It {silence}.", now)

    def _set_dropped(self, link: str, dropped: bool, now: float) -> Record:
        self.neighbors.set_dropped(link, dropped)
        self.rounds.amend(dropped=self.neighbors.dropped)
        self.rounds.log("dropped" if dropped else "taken-back", now, link)
        return self.rounds.take_record()

    def _blame_algorithm(self, error: AlgorithmError, now: float) -> list[Action]:
        self.round = self.rounds.progress.round
        return self._fail(self.id, f"the algorithm {self._algorithm} failed: {error}", now)

    def _fail(self, culprit: str, cause: str, now: float) -> list[Action]:
        self.problem = f"Link {quote(self.id)} stopped at round {self.round}: {cause}."
        self.wake_at = inf
        return [State(v=1, run=self.run, link=self.id, round=self.round, y=None, failed=culprit)]

    def _publish(self, now: float, resend: bool, want: list[str] | None = None) -> State | Plain:
        rounds = self.rounds
        round, y = rounds.progress.round, rounds.progress.y
        self._attempt = self._attempt + 1 if resend else 0
        self._published_at = now
        standing = rounds.standing
        since, note = rounds.note_at(round) if standing.notes else (None, None)
        vote = rounds.vote_at(round) if standing.votes else None
        if round and not (resend or want or standing.done or since == round):
            return Plain(self.id, round, y, since, vote)

        previous = None
        if resend:
            self._answer_at = inf
            if round > 0 and self._lock_step:
                then, earlier = rounds.note_at(round - 1)
                previous = Value(
                    round=round - 1,
                    y=rounds.progress.previous_y,
                    note_round=then,
                    note=earlier,
                    vote=rounds.vote_at(round - 1),
                )
        return State(
            v=1,
            run=self.run,
            link=self.id,
            round=round,
            y=y,
            note_round=since,
            note=note if resend or since == round else None,
            vote=vote,
            algorithm=self._algorithm if resend or round == 0 else None,
            attempt=self._attempt,
            previous=previous,
            want=want or None,
            done=standing.done,
        )
