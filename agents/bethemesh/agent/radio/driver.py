"""Keeps a radio at its link's intensity, on a thread of its own, so that no round waits for it."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import Any

from bethemesh.agent.meter import Airtime
from bethemesh.agent.radio.base import Radio, RadioError
from bethemesh.algorithms.blame import blame

PAUSE_S = 0.2
"""The least time between two writes. Each makes an access point rebuild its beacon."""
RETRY_S = 1.0
HANG_S = 3.0


class Driver:
    """Call `follow` in each round while `run` lasts, then `stop`.

    `on_news` gets a sentence when the radio starts to fail, and when it works again.
    """

    def __init__(
        self,
        radio: Radio,
        on_airtime: Callable[[Airtime], None] | None,
        on_news: Callable[[str], None],
    ) -> None:
        self._radio, self._on_airtime, self._on_news = radio, on_airtime, on_news
        self._wanted: float | None = None
        self._applied: float | None = None
        self._in_doubt = False
        """The last write did not succeed, so the radio may hold anything."""
        self._round = self._read_in = 0
        self._troubles: set[str] = set()
        self._changed = asyncio.Event()
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        # Not an executor's thread, which would keep the process alive while a radio hangs.
        Thread(target=self._work, daemon=True).start()

    def follow(self, round: int, r: float | None) -> None:
        """Learn the link's round and intensity. None means that it is off the air."""
        if (round, r) != (self._round, self._wanted):
            self._round, self._wanted = round, r
            self._changed.set()

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(RETRY_S):
                    await self._changed.wait()
            self._changed.clear()
            if self._on_airtime and self._round != self._read_in:
                self._read_in = self._round
                worked, airtime = await self._call("read", self._read)
                # Airtime under settings that are not ours must not move the offset.
                if worked and airtime and self._applied is not None and not self._in_doubt:
                    self._on_airtime(airtime)
            await self._write()
            await asyncio.sleep(PAUSE_S)

    async def stop(self) -> None:
        """Restore the old settings, if the radio allows that soon."""
        self._wanted = None
        try:
            # Just short of a hang, which would be reported as if we went on trying.
            async with asyncio.timeout(0.9 * HANG_S):
                await self._write()
        except TimeoutError:
            self._on_news("Its radio hangs, so its old settings could not be restored.")
        self._calls.put(None)

    async def _write(self) -> None:
        r = self._wanted
        stands = r == self._applied and not self._in_doubt
        if stands and (r is None or not (await self._call("checked", self._radio.was_reset))[1]):
            return
        self._in_doubt = True
        call = self._radio.restore if r is None else partial(self._radio.set, r)
        worked, _ = await self._call("restored" if r is None else "set", call)
        if worked:
            self._applied, self._in_doubt = r, False

    def _read(self) -> Airtime | None:
        if (found := self._radio.read()) is None:
            return None
        share, idle = found if isinstance(found, tuple) else (found, False)
        if not 0 <= share <= 1:
            raise RadioError("read() gave an airtime that is not between 0 and 1")
        return Airtime(round(float(share), 6), bool(idle))

    async def _call(self, verb: str, call: Callable[[], Any]) -> tuple[bool, Any]:
        """Return whether the call worked, and its result. One that hangs is waited for."""
        outcome: Future[Any] = Future()
        self._calls.put((call, outcome))
        waiting = asyncio.wrap_future(outcome)
        try:
            if not (await asyncio.wait([waiting], timeout=HANG_S))[0]:
                self._complain(verb, f"it has not answered for {HANG_S:g} s")
            result = await waiting
        except Exception as error:
            self._complain(verb, str(error) if isinstance(error, RadioError) else blame(error))
            return False, None
        finally:
            waiting.cancel()
        if verb in self._troubles:
            self._troubles.remove(verb)
            self._on_news(f"Its radio can be {verb} again.")
        return True, result

    def _complain(self, verb: str, cause: str) -> None:
        # Once for each spell of trouble, since a cause can differ with every try.
        if verb not in self._troubles:
            self._troubles.add(verb)
            self._on_news(f"Its radio could not be {verb}: {cause}.")

    def _work(self) -> None:
        while job := self._calls.get():
            call, outcome = job
            if outcome.set_running_or_notify_cancel():
                try:
                    outcome.set_result(call())
                except Exception as error:
                    outcome.set_exception(error)
