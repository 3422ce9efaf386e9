"""Runs an agent process that a person, Docker or systemd started."""

import asyncio
import logging
import signal
from collections.abc import Callable

from bethemesh.agent.config import HostConfig
from bethemesh.agent.host import Host
from bethemesh.agent.loop import run_loop
from bethemesh.agent.observer import Observer
from bethemesh.agent.radio.station import Station
from bethemesh.agent.recovery import log
from bethemesh.errors import RunError, listing, quote
from bethemesh.protocol.waiting import WaitingLog

Entering = Callable[[str, int], None]


class _Narrator(Observer):
    host: Host

    def __init__(self, config: HostConfig, entering: Entering | None) -> None:
        self.station = Station(config)
        self._config = config
        self._entering = entering
        self._waiting = WaitingLog(log, config.rules.timeout_s)
        self._warned: set[str] = set()

    def ready(self) -> None:
        round = min(endpoint.agent.round for endpoint in self.host.endpoints.values())
        log.info(
            "Link %s of run %s is connected to %s%s.",
            listing(self.host.endpoints),
            quote(self._config.run),
            self.host.broker_url,
            f", and resumes at round {round}" if round else "",
        )

    def entering(self, link: str, round: int) -> None:
        self.station.follow(link)
        if self._entering is not None:
            self._entering(link, round)

    def reconnected(self) -> None:
        log.info("Regained the broker at %s.", self.host.broker_url)
        if self._config.rules.serve:
            self._warned.clear()

    def progress(self, round: int) -> None:
        self._waiting.update(self.host.statuses())

    def warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s", text)

    def finished(self) -> None:
        for link, endpoint in self.host.endpoints.items():
            round, _, y, r, *_ = endpoint.agent.rounds.progress
            if y is None:
                log.info("Link %s left at round %d.", quote(link), round)
            else:
                log.info("Link %s finished with y = %r and r = %r.", quote(link), y, r)
            if overloaded := endpoint.agent.rounds.overloaded:
                log.warning("The rates of %s cannot be carried together.", listing(overloaded))


def host_of(config: HostConfig, observer: Observer, fresh: bool = False) -> Host:
    if config.rules.serve:
        # Imported here, to spare the memory of agents that have a last round.
        from bethemesh.agent.served.host import ServedHost

        return ServedHost(config, observer)
    return Host(config, observer, fresh)


def serve(config: HostConfig, entering: Entering | None = None, fresh: bool = False) -> None:
    """Run until the links are done, logging to standard error.

    `entering` is called before a link publishes a round, and may hold it up.
    """
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    run_loop(_serve(config, entering, fresh))


async def _serve(config: HostConfig, entering: Entering | None, fresh: bool) -> None:
    narrator = _Narrator(config, entering)
    narrator.host = host = host_of(config, narrator, fresh)
    running = asyncio.create_task(host.run())
    stopped = asyncio.Event()

    def stop() -> None:
        running.cancel()
        stopped.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop)
    await narrator.station.attend(host, running, stopped)
    kept = f"Its trace is kept in {config.journal_path}"
    if not running.cancelled():
        running.result()
    elif config.rules.serve:
        log.info("Stopped. The agent resumes from %s.", config.journal_path)
        return
    elif not all(endpoint.agent.done for endpoint in host.endpoints.values()):
        raise RunError(f"The agent was stopped early. {kept}, and the same command resumes.")
    if disputes := host.disputes():
        raise RunError(f"{disputes[0]} Start every agent with the same settings, and --fresh.")
    if host.refusal and not host.stored:
        raise RunError(f"{host.refusal} {kept}, and the same command delivers it.")
    if not host.stored:
        log.warning("No coordinator took the trace. %s, and the same command delivers it.", kept)
