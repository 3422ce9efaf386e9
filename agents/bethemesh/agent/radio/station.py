"""The radios of one agent process, from its start until their old settings are back."""

import asyncio
import logging
from functools import partial
from typing import TYPE_CHECKING

from bethemesh.agent.config import HostConfig
from bethemesh.agent.core import Agent
from bethemesh.agent.host import Host
from bethemesh.agent.rounds import check_feedback
from bethemesh.errors import InputError, quote

if TYPE_CHECKING:
    from bethemesh.agent.radio.base import Radio
    from bethemesh.agent.radio.driver import Driver

log = logging.getLogger("bethemesh.agent")


def _radios_of(config: HostConfig, measures: bool) -> dict[str, "Radio"]:
    # Imported here, like the driver, to spare the memory of the many agents without a radio.
    from bethemesh.agent.radio.options import check_radio
    from bethemesh.agent.radio.registry import make_radio

    if config.rules.air:
        raise InputError("--radio: the emulated air is this run's radio, so leave it out.")
    spec, links = config.radio, [link.id for link in config.links]
    check_radio(spec, links, measures)
    return {link: make_radio(spec, link, measures) for link in links if spec}


class Station:
    """Nothing touches a radio before its link has an r, so a duplicate agent never does."""

    def __init__(self, config: HostConfig) -> None:
        check_feedback(config.rules)
        self._measures = config.rules.feedback and config.rules.air is None
        is_needed = config.radio is not None or self._measures
        self._radios = _radios_of(config, self._measures) if is_needed else {}
        self._agents: dict[str, Agent] = {}
        self._drivers: dict[str, Driver] = {}
        self._running: asyncio.Task[None] | None = None

    async def attend(self, host: Host, running: asyncio.Task[None], stopped: asyncio.Event) -> None:
        """Drive the radios while the host is `running`, and if it finishes, until `stopped`."""
        self._running = running
        self._agents = agents = {link: host.endpoints[link].agent for link in self._radios}
        for link, radio in self._radios.items():
            from bethemesh.agent.radio.driver import Driver

            on_airtime = agents[link].on_airtime if self._measures else None
            self._drivers[link] = Driver(radio, on_airtime, partial(self._tell, host, link))
        tasks = [asyncio.create_task(driver.run()) for driver in self._drivers.values()]
        try:
            await asyncio.wait([running])
            holds = any(agent.rounds.intensity is not None for agent in agents.values())
            is_done = all(agent.done and not agent.problem for agent in agents.values())
            if holds and is_done and not stopped.is_set():
                log.info("The radio keeps its last settings until this agent is stopped.")
                await stopped.wait()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*(driver.stop() for driver in self._drivers.values()))

    def follow(self, link: str) -> None:
        """Bring a link's radio, if it has one, to the link's present round and intensity."""
        if driver := self._drivers.get(link):
            agent = self._agents[link]
            driver.follow(agent.round, agent.rounds.intensity)

    def _tell(self, host: Host, link: str, news: str) -> None:
        log.warning("Link %s: %s", quote(link), news)
        if self._running and not self._running.done():
            host.record_radio_news(link, news.partition("\n")[0])
