"""The radios of one agent process, from its start until their old settings are back."""

import asyncio
import logging
from functools import partial

from bethemesh.agent.config import HostConfig
from bethemesh.agent.core import Agent
from bethemesh.agent.host import Host
from bethemesh.agent.radio.driver import Driver
from bethemesh.agent.radio.options import check_radio
from bethemesh.agent.radio.registry import make_radio
from bethemesh.agent.rounds import check_feedback
from bethemesh.errors import InputError, quote

log = logging.getLogger("bethemesh.agent")


class Station:
    """Nothing touches a radio before its link has an r, so a duplicate agent never does."""

    def __init__(self, config: HostConfig) -> None:
        check_feedback(config.rules)
        self._measures = measures = config.rules.feedback and config.rules.air is None
        spec = config.radio
        if spec and config.rules.air:
            raise InputError("--radio: the emulated air is this run's radio, so leave it out.")
        check_radio(spec, [link.id for link in config.links], measures)
        self._radios = {k.id: make_radio(spec, k.id, measures) for k in config.links if spec}
        self._agents: dict[str, Agent] = {}
        self._drivers: dict[str, Driver] = {}
        self._running: asyncio.Task[None] | None = None

    async def attend(self, host: Host, running: asyncio.Task[None], stopped: asyncio.Event) -> None:
        """Drive the radios while the host is `running`, and if it finishes, until `stopped`."""
        self._running = running
        self._agents = agents = {link: host.endpoints[link].agent for link in self._radios}
        for link, radio in self._radios.items():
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
