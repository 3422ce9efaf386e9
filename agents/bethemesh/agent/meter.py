"""What a link knows of its own airtime, and its side of the exchange with an emulated air."""

from math import fsum, inf
from typing import NamedTuple

from bethemesh.agent.resend import ResendTimer
from bethemesh.protocol.air import Reading, Setting
from bethemesh.protocol.settings import Rules


class Airtime(NamedTuple):
    """What a link got between two readings."""

    share: float
    """The part of that time for which it transmitted, from 0 to 1."""
    idle: bool = False
    """Whether it ran out of things to send."""


class Meter:
    """Gathers readings until the round ends.

    No round waits for a real radio. In lock step each waits for an emulated air, whose windows
    then match the rounds one for one, so that timing cannot change a value. On its own clock a
    link waits only until that air has started.
    """

    def __init__(self, run: str, link: str, rules: Rules, clock_speed: float) -> None:
        self.wake_at = inf
        self.quiet_since = 0.0
        self.patience_s = rules.start_timeout_s / clock_speed
        self.given_up = False
        """The air fell silent, and is not waited for until it speaks again."""
        self._run, self._link = run, link
        self._known = False
        self.is_emulated = rules.air is not None
        self.waiting = False
        """Whether the round waits for an answer from that air."""
        self._lock_step = rules.mode == "sync"
        self._timeout_s = rules.timeout_s / clock_speed
        self._timer = ResendTimer(self._timeout_s)
        self._readings: list[Airtime] = []
        self._unanswered: Setting | None = None

    def add(self, airtime: Airtime) -> None:
        self._readings.append(airtime)

    def take(self) -> Airtime | None:
        """Return the mean of the readings since the last call, if there were any."""
        if not self._readings:
            return None
        readings, self._readings = self._readings, []
        share = fsum([each.share for each in readings]) / len(readings)
        return Airtime(share, any(each.idle for each in readings))

    def tune(self, round: int, r: float | None, done: bool, now: float) -> list[Setting]:
        """Return what to tell an emulated air on entering a round."""
        if not (round or done):
            return []
        # A last setting takes a number of its own, so that no earlier answer passes for its.
        setting = Setting(v=1, run=self._run, link=self._link, round=round + done, r=r, done=done)
        if (self._lock_step or done or not self._known) and not self.given_up:
            self._unanswered, self.waiting, self.quiet_since = setting, True, now
            self.wake_at = now + self._timer.first()
        return [setting]

    def hear(self, reading: Reading, now: float) -> None:
        self.quiet_since, self.patience_s, self.given_up = now, self._timeout_s, False
        self._known, asked = True, self._unanswered
        is_answer = asked is not None and reading.round == asked.round and not reading.pending
        if is_answer:
            self._unanswered, self.waiting, self.wake_at = None, False, inf
        if reading.airtime is not None and (is_answer or not self._lock_step):
            self.add(Airtime(reading.airtime, reading.idle))

    def ask_again(self, now: float) -> list[Setting]:
        if self._unanswered is None:
            return []
        self.wake_at = now + self._timer.next()
        return [self._unanswered]

    def give_up(self) -> None:
        self._unanswered, self.waiting, self.wake_at, self.given_up = None, False, inf, True
