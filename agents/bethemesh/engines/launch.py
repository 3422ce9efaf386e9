"""Carries out a plan on the engine that it names, and writes the result."""

import os
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from typing import TYPE_CHECKING

from bethemesh.algorithms.registry import BASELINES
from bethemesh.engines.conclude import conclude
from bethemesh.engines.mqtt.wiring import Wiring
from bethemesh.engines.watcher import INTERRUPTED, Outcome, Watcher
from bethemesh.errors import InputError, RunError
from bethemesh.planning.plan import Plan
from bethemesh.protocol.broker import Broker, check_client
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult, Timing
from bethemesh.topology.model import Link, Topology

if TYPE_CHECKING:
    from bethemesh.engines.mqtt.processes import Processes
    from bethemesh.verdict.yardstick import Search


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run. Its folder holds the trace so far, and this result."""

    def __init__(self, result: RunResult) -> None:
        super().__init__(f"the trace so far is in {result.folder}")
        self.result = result


def launch(
    plan: Plan,
    out: str | os.PathLike[str] | None = None,
    *,
    broker: Broker | None = None,
    client: str = "paho",
    brokers: int = 1,
    page: tuple[str, int] | None = None,
    watcher: Watcher | None = None,
    with_optimum: bool = True,
    processes: "Processes | None" = None,
    optimum: "Search | None" = None,
) -> RunResult:
    """Run to the end. A run that starts but cannot finish gives an incomplete result.

    `broker` None is the embedded one, with `brokers` nodes. `client` is the agents' MQTT library,
    and `page` is where to serve the live page. A caller may have started the `processes`, or the
    search for the `optimum`, early.
    """
    wiring = Wiring(broker, brokers, check_client(client), page)
    if plan.settings.serve:
        raise InputError("A run has an end. To keep a network up, use `bethemesh serve`.")
    check_engine(plan, wiring)
    address = None if plan.settings.engine == "sim" else broker.url if broker else "embedded"
    folder = plan.new_folder(out, address)
    try:
        with folder.room_for_result():
            outcome = _carry_out(plan, folder, watcher or Watcher(), wiring, processes)
    except KeyboardInterrupt:
        outcome = Outcome(INTERRUPTED, Timing())
    except RunError as error:
        # A full disk, say. What was stored before it still has a result.
        if not (folder.trace_path.exists() and any(folder.rows())):
            raise
        outcome = Outcome(str(error), Timing())

    result = conclude(folder, *outcome, with_optimum, optimum)
    if outcome.problem == INTERRUPTED:
        raise Interrupted(result)
    return result


def check_engine(plan: Plan, wiring: Wiring) -> None:
    settings = plan.settings
    if settings.air == "ns3":
        from bethemesh.engines.air.physics import prepare_ns3

        prepare_ns3(plan.topology)
    wiring.check(plan)
    if settings.engine == "sim":
        return
    if settings.algorithm.startswith("__main__:"):
        raise InputError(
            "Agents are separate processes, and cannot see a class in the main script or notebook. "
            "Move it to a module, or use the sim engine."
        )
    from bethemesh.engines.mqtt.processes import check_room

    check_room(len(plan.topology), settings.links_per_process)


def _carry_out(
    plan: Plan, folder: RunFolder, watcher: Watcher, wiring: Wiring, processes: "Processes | None"
) -> Outcome:
    if plan.settings.algorithm in BASELINES:
        from bethemesh.engines.medium import run_medium

        return run_medium(plan, folder, watcher)
    if plan.settings.engine == "sim":
        from bethemesh.engines.sim import run_sim

        return run_sim(plan, folder, watcher)

    from bethemesh.engines.mqtt.launcher import NotStartedError
    from bethemesh.engines.mqtt.run import run_mqtt

    try:
        # The launcher only waits while the agents run, and can load what the verdict needs.
        with ThreadPoolExecutor(1) as meanwhile:
            meanwhile.submit(_prepare_verdict)
            return run_mqtt(plan, folder, watcher, wiring, processes)
    except NotStartedError as refusal:
        folder.discard_if_empty()
        raise refusal.cause from None


def _prepare_verdict() -> None:
    from bethemesh.analysis.air import Air

    for module in ("verdict.summary", "engines.control"):
        import_module(f"bethemesh.{module}")
    Air(Topology((Link("0"),)), seed=0).advance(1)
