"""The air's side of the exchange with the links, with no I/O: settings in, readings out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf

from bethemesh.agent.meter import Airtime
from bethemesh.engines.air.physics import Window
from bethemesh.faults.scenario import Scenario
from bethemesh.protocol.air import Reading, Setting
from bethemesh.protocol.settings import Rules

# A dead link's neighbours must time out first, since it is they who can name it.
_TIMEOUTS = 1.5


@dataclass(slots=True)
class _Radio:
    slowness: float
    quiet_since: float
    setting: Setting | None = None
    answer: Reading | None = None
    gone: bool = False


class Emulator:
    """Call `on_setting` for each setting. After that, and at `wake_at`, play `next_window`.

    In lock step a window is due when every link has asked for it, and otherwise once a period. The
    radio of a silent agent keeps its intensity, until the link counts as gone.
    """

    def __init__(
        self, run: str, links: Iterable[str], rules: Rules, scenario: Scenario, now: float
    ) -> None:
        speeds = {link: clock.speed for clock in scenario.clocks for link in clock.link}
        self._run, self._rules = run, rules
        self._lock_step = rules.mode == "sync"
        self._radios = {link: _Radio(1 / min(speeds.get(link, 1), 1), now) for link in links}
        self._awaited = set(self._radios) if self._lock_step else set()
        self._played = 0
        self._online = True
        self.wake_at = inf

    def on_setting(self, setting: Setting, now: float) -> list[Reading]:
        link, round = setting.link, setting.round
        radio = self._radios[link]
        is_repeat = radio.setting is not None and radio.setting.round == round
        radio.setting, radio.quiet_since, radio.gone = setting, now, False
        if self.wake_at == inf:
            self.wake_at = now + self._interval_s
        self._awaited.discard(link)
        if setting.done:
            return [self._reading(link, round)]
        if not self._lock_step:
            return []
        if round > self._played:
            return [self._reading(link, round, pending=True)] if is_repeat else []
        # Its answer was lost, or it was given up and now has windows to catch up on.
        self._awaited.add(link)
        is_lost = radio.answer is not None and radio.answer.round == round
        return [radio.answer if radio.answer and is_lost else self._reading(link, round)]

    def set_online(self, online: bool, now: float) -> None:
        """Learn that the broker was lost, or regained. Meanwhile nobody counts as silent."""
        self._online = online
        for radio in self._radios.values():
            radio.quiet_since = now

    def next_window(self, now: float) -> Window | None:
        """Return the window that is due, if any. Hand its outcome to `played` before the next."""
        is_time = now >= self.wake_at
        if is_time:
            self._check_silence(now)
            self.wake_at = max(self.wake_at, now - self._interval_s / 2) + self._interval_s
        if self._awaited or not (self._lock_step or is_time):
            return None
        settings = [k.setting for k in self._radios.values() if k.setting and not k.gone]
        if not (rounds := [setting.round for setting in settings if not setting.done]):
            self.wake_at = inf
            return None
        # Links on their own clocks differ in their rounds, and a scenario follows the middle one.
        round = min(rounds) if self._lock_step else sorted(rounds)[len(rounds) // 2]
        return Window(round, {each.link: each.r for each in settings if each.r is not None})

    def played(self, window: Window, got: Mapping[str, Airtime], now: float) -> list[Reading]:
        self._played = window.round
        readings = []
        for link, radio in self._radios.items():
            setting = radio.setting
            if setting is None or setting.done or radio.gone:
                continue
            if self._lock_step:
                if setting.round > window.round:
                    continue
                radio.quiet_since = now
                self._awaited.add(link)
            radio.answer = self._reading(link, setting.round, got.get(link))
            readings.append(radio.answer)
        return readings

    @property
    def _interval_s(self) -> float:
        """The time between windows, or in lock step between looks for silent links."""
        return self._rules.timeout_s / 10 if self._lock_step else self._rules.period_s

    def _check_silence(self, now: float) -> None:
        # A process that was stopped or starved must not blame the links for the silence.
        overslept = now - self.wake_at
        for link, radio in self._radios.items() if self._online else ():
            if overslept > self._rules.timeout_s / 10:
                radio.quiet_since = min(now, radio.quiet_since + overslept)
            timeout_s = self._rules.timeout_s if radio.setting else self._rules.start_timeout_s
            is_due = link in self._awaited or not (
                self._lock_step or (radio.setting and radio.setting.done)
            )
            if is_due and now - radio.quiet_since > _TIMEOUTS * timeout_s * radio.slowness:
                radio.gone = True
                self._awaited.discard(link)

    def _reading(
        self, link: str, round: int, got: Airtime | None = None, pending: bool = False
    ) -> Reading:
        share, idle = got or (None, False)
        return Reading(
            v=1, run=self._run, link=link, round=round, airtime=share, idle=idle, pending=pending
        )
