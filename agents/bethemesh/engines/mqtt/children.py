"""What the keeper's children do, and how they tell the launcher about it."""

import json
import logging
import os
import signal
import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from bethemesh.agent.clock import Origin
from bethemesh.agent.config import HostConfig
from bethemesh.agent.heap import rarely_collected
from bethemesh.agent.loop import run_loop
from bethemesh.agent.observer import Observer
from bethemesh.agent.standalone import host_of
from bethemesh.engines.mqtt.processes import RELEASE
from bethemesh.protocol.broker import Broker
from bethemesh.protocol.messages import Message
from bethemesh.protocol.model import Model
from bethemesh.protocol.password import keep_password

_news = -1
# Every child writes to one pipe, where only short writes are sure to stay whole.
_LONGEST_BYTES = 1800


def prepare() -> None:
    """Load once what every agent needs, and keep standard output for the launcher's news."""
    global _news
    _news = os.dup(1)
    os.dup2(2, 1)
    models: list[type[BaseModel]] = [Model, Message, Origin]
    while models:
        model = models.pop()
        model.model_rebuild()
        models += model.__subclasses__()
    for module in ("uvloop", "encodings.idna", "bethemesh.transport.via_paho"):
        with suppress(ImportError):
            import_module(module)


def tell(name: str, news: str, *details: Any) -> None:
    short = [
        each.encode(errors="replace")[:_LONGEST_BYTES].decode(errors="ignore")
        if isinstance(each, str)
        else each
        for each in details
    ]
    with suppress(BrokenPipeError):
        os.write(_news, json.dumps([name, news, *short], ensure_ascii=False).encode() + b"\n")


class _Reporter(Observer):
    def __init__(self, name: str, stops: dict[str, list[int]]) -> None:
        self._name = name
        self._stops = stops

    def ready(self) -> None:
        tell(self._name, "ready", os.getpid())

    def entering(self, link: str, round: int) -> None:
        if (stops := self._stops.get(link)) and stops[0] <= round:
            self._stops[link] = [stop for stop in stops if stop > round]
            # Waiting here makes a fault strike at its round exactly, however fast rounds go.
            tell(self._name, "reached", link, round)
            signal.sigwait({RELEASE})

    def progress(self, round: int) -> None:
        tell(self._name, "progress", round)

    def finished(self) -> None:
        tell(self._name, "finished")

    def stored(self) -> None:
        tell(self._name, "stored")


class _Forwarder(logging.Handler):
    def __init__(self, name: str) -> None:
        super().__init__()
        self._sender = name

    def emit(self, record: logging.LogRecord) -> None:
        tell(self._sender, "log", record.getMessage())


def _agent(name: str, job: dict[str, Any]) -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, {RELEASE})
    if sys.platform == "linux":
        # An agent that does not preempt the others on each message finds more of them waiting.
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))

    async def serve() -> None:
        config = HostConfig.model_validate(job["config"])
        await host_of(
            config, Observer() if config.rules.serve else _Reporter(name, job["stops"])
        ).run()

    with rarely_collected() if len(job["config"]["links"]) > 1 else nullcontext():
        run_loop(serve())


def _coordinator(name: str, job: dict[str, Any]) -> None:
    from bethemesh.engines.oversee import collect
    from bethemesh.runfolder.folder import RunFolder

    folder, broker = RunFolder(job["folder"]), Broker.model_validate(job["broker"])

    if folder.settings.serve:
        logging.getLogger("bethemesh").setLevel(logging.INFO)
        logging.getLogger("bethemesh").addHandler(_Forwarder(name))

    def on_ready(url: str | None) -> None:
        tell(name, "ready", url)

    run_loop(collect(folder, broker, job["page"], on_ready, job["patience_s"]))


def _air(name: str, job: dict[str, Any]) -> None:
    from bethemesh.engines.air.service import AirService
    from bethemesh.runfolder.folder import RunFolder
    from bethemesh.runfolder.network import Network

    folder, broker = RunFolder(job["folder"]), Broker.model_validate(job["broker"])
    settings = folder.settings.model_copy(update={"start_timeout": job["patience_s"]})
    topology = Network.read(folder.path).topology if settings.serve else folder.topology

    async def serve() -> None:
        air = AirService(folder.manifest.run, broker, topology, settings, folder.scenario)
        await air.serve(lambda: tell(name, "ready"))

    run_loop(serve())


def _program(name: str, job: dict[str, Any]) -> None:
    log = os.open(job["log"], os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
    os.dup2(log, 1)
    os.dup2(log, 2)
    os.execv(job["command"][0], job["command"])


_ROLES: dict[str, Callable[[str, dict[str, Any]], None]] = {
    "agent": _agent,
    "air": _air,
    "coordinator": _coordinator,
    "program": _program,
}


def work(name: str, role: str, job: dict[str, Any]) -> None:
    if "password" in job:
        path, password = job["password"]
        keep_password(Path(path), bytes.fromhex(password))
    _ROLES[role](name, job)
