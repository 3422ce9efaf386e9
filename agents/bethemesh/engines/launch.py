"""Carries out a plan on the engine that it names, and writes the result."""

import os

from bethemesh.algorithms.registry import BASELINES
from bethemesh.engines.watcher import INTERRUPTED, Outcome, Watcher
from bethemesh.errors import InputError
from bethemesh.planning.plan import Plan
from bethemesh.protocol.broker import Broker
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult, Timing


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
    page: tuple[str, int] | None = None,
    watcher: Watcher | None = None,
    with_optimum: bool = True,
) -> RunResult:
    """Run to the end. A run that starts but cannot finish gives an incomplete result.

    `broker` None is the embedded one, and `page` is where to serve the live page.
    """
    _check_engine(plan, broker, page)
    address = None if plan.settings.engine == "sim" else broker.url if broker else "embedded"
    folder = plan.new_folder(out, address)
    try:
        outcome = _carry_out(plan, folder, watcher or Watcher(), broker, page)
    except KeyboardInterrupt:
        outcome = Outcome(INTERRUPTED, Timing())

    from bethemesh.verdict.summary import summarize

    result = summarize(folder, *outcome, with_optimum=with_optimum)
    folder.write_result(result)
    if outcome.problem == INTERRUPTED:
        raise Interrupted(result)
    return result


def _check_engine(plan: Plan, broker: Broker | None, page: tuple[str, int] | None) -> None:
    settings = plan.settings
    if settings.engine == "sim":
        if broker or page:
            flag = "--broker" if broker else "--dashboard"
            raise InputError(f"{flag} is for --engine mqtt. The simulator has only virtual time.")
        return
    if broker and any(event.action == "kill-broker" for event in plan.scenario.events):
        raise InputError(
            f"The scenario kills the broker, but the one at {broker.url} is not ours to kill. "
            "Use the embedded broker."
        )
    if settings.algorithm.startswith("__main__:"):
        raise InputError(
            "Agents are separate processes, and cannot see a class in the main script or notebook. "
            "Move it to a module, or use the sim engine."
        )
    from bethemesh.engines.mqtt.processes import check_room

    check_room(len(plan.topology), settings.links_per_process)


def _carry_out(
    plan: Plan,
    folder: RunFolder,
    watcher: Watcher,
    broker: Broker | None,
    page: tuple[str, int] | None,
) -> Outcome:
    if plan.settings.algorithm in BASELINES:
        from bethemesh.engines.medium import run_medium

        return run_medium(plan, folder, watcher)
    if plan.settings.engine == "sim":
        from bethemesh.engines.sim import run_sim

        return run_sim(plan, folder, watcher)

    from bethemesh.engines.mqtt.launcher import NotStartedError, run_mqtt

    try:
        return run_mqtt(plan, folder, watcher, broker, page)
    except NotStartedError as refusal:
        folder.discard_if_empty()
        raise refusal.cause from None
