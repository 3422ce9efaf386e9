"""Borrows an installed testbed for one run or for several, and always gives it back."""

import fcntl
import os
import subprocess
import sys
import zlib
from base64 import b64decode
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from time import monotonic
from typing import Self

from bethemesh.deploy.access import write_private
from bethemesh.deploy.deployment import portable
from bethemesh.deploy.remote import guardian
from bethemesh.deploy.remote.bundle import Bundle
from bethemesh.deploy.remote.director import Director
from bethemesh.deploy.remote.guest import Guest, check_plan
from bethemesh.deploy.remote.orders import Answers, Order, send
from bethemesh.engines.conclude import conclude
from bethemesh.engines.launch import Interrupted
from bethemesh.engines.mqtt.salvage import remove_journals, salvage
from bethemesh.engines.mqtt.wiring import Wiring
from bethemesh.engines.oversee import timing_of
from bethemesh.engines.triggers import problem_of_gone
from bethemesh.engines.watcher import INTERRUPTED, Watcher
from bethemesh.errors import InputError, RunError, links_named, quote
from bethemesh.planning.plan import Plan
from bethemesh.protocol.messages import Event
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult


class HostLostError(RunError):
    """A host or the broker went away during a run, whose folder holds this result."""

    def __init__(self, result: RunResult) -> None:
        super().__init__(result.problem)
        self.result = result


class Visit:
    """Checks the plans at once, and touches no host before the first run.

    `warn` is told of each host that could not be given back.
    """

    def __init__(
        self, bundle: Bundle, plans: Iterable[Plan], wiring: Wiring, warn: Callable[[str], None]
    ) -> None:
        if wiring.broker or wiring.brokers != 1:
            raise InputError(f"A testbed has its own broker. Leave out {wiring.first_flag()}.")
        self._bundle, self._wiring, self._warn = bundle, wiring, warn
        for plan in plans:
            wiring.check(plan)
            check_plan(plan, self._bundle)
        self._guardian: subprocess.Popen[str] | None = None
        self._named: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._guardian is None:
            return
        for problem in filter(None, self._guardian.communicate()[0].splitlines()):
            if problem not in self._named:
                self._warn(f"{problem} Run the bundle's playbook to clear it up.")

    def run(
        self,
        plan: Plan,
        out: str | os.PathLike[str] | None,
        watcher: Watcher,
        with_optimum: bool = True,
    ) -> RunResult:
        """Like `launch`. Raises HostLostError in place of returning a run that lost a host."""
        began = monotonic()
        plan = portable(plan)
        folder = plan.new_folder(out, self._bundle.roster.broker.url)
        problem: str | None
        with ExitStack() as stack:
            try:
                guest = Guest(plan, self._bundle, folder.manifest.run, self._wiring.client)
                self._borrow(guest)
                director = Director(guest, folder, watcher, self._wiring.page, stack)
                self._send(guest.stage()).check()
                director.connect()
            except BaseException:
                folder.discard_if_empty()
                raise
            problem, troubles = self._perform(guest, director)
        answers = self._send(guest.collect(director.stored))
        gone = _keep(answers, guest, folder)
        is_lost = bool(troubles) or director.is_lost
        if not troubles:
            problem = problem or problem_of_gone(plan, gone) or _unfinished(folder, gone)
        if problem or troubles:
            is_lost = is_lost or bool(answers.problems)
            causes = [*troubles, *answers.problems, *(_last_words(answers, folder) * is_lost)]
            problem = " ".join(dict.fromkeys(filter(None, [problem, *causes])))
        else:
            for warning in answers.problems or _missed(guest, folder):
                folder.add_warning(warning)

        startup_s = round((director.running_at or monotonic()) - began, 4)
        timing = timing_of(folder).model_copy(update={"startup_s": startup_s})
        result = conclude(folder, problem, timing, with_optimum)
        if problem and problem.startswith(INTERRUPTED):
            raise Interrupted(result)
        if is_lost:
            raise HostLostError(result)
        return result

    def run_each(self, plans: Mapping[Path, Plan]) -> Generator[tuple[Path, RunResult], None, None]:
        """Run each plan into its folder. One that was cut short from outside keeps no result."""
        with self:
            for path, plan in plans.items():
                try:
                    result = self.run(plan, path, Watcher(), with_optimum=False)
                except (Interrupted, HostLostError):
                    (path / "result.json").unlink()
                    raise
                yield path, result

    def _perform(self, guest: Guest, director: Director) -> tuple[str | None, list[str]]:
        """Start the agents and follow them. A short run is over before Ansible has returned."""
        with ThreadPoolExecutor(1) as pool:
            starting = pool.submit(self._send, guest.start())

            def is_starting() -> bool:
                if done := starting.done():
                    starting.result().check()
                return not done

            try:
                return director.follow(is_starting), []
            except KeyboardInterrupt:
                return INTERRUPTED, []
            except RunError as error:
                return None, str(error).splitlines()

    def _send(self, orders: Mapping[str, Sequence[Order]]) -> Answers:
        assert self._guardian is not None
        assert self._guardian.stdin is not None
        # The guardian must not begin while an order is still on its way.
        answers = send(self._bundle.inventory.source, orders, [self._guardian.stdin.fileno()])
        self._named.update(answers.problems)
        return answers

    def _borrow(self, guest: Guest) -> None:
        """Lock the bundle, hand the lock to a guardian, and have `status` follow this run."""
        path = self._bundle.path
        if self._guardian is None:
            with (path / "bundle.json").open("rb") as lock:
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise InputError(
                        f"Another command is using the testbed of {path}, or is still clearing "
                        "it up. A testbed takes one run at a time."
                    ) from None
                self._guardian = subprocess.Popen(
                    [sys.executable, "-P", "-m", guardian.__name__, path],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                    text=True,
                    pass_fds=[lock.fileno()],
                    start_new_session=True,
                )
        if not (path / guardian.OWN_ROSTER).exists():
            write_private(path / guardian.OWN_ROSTER, (path / "status.json").read_text("utf-8"))
        changes = {"run": guest.run, "places": guest.services.places}
        write_private(
            path / "status.json", self._bundle.roster.model_copy(update=changes).model_dump_json()
        )


def run_on_testbed(
    plan: Plan,
    bundle: Bundle,
    out: str | os.PathLike[str] | None,
    wiring: Wiring,
    watcher: Watcher,
    warn: Callable[[str], None],
) -> RunResult:
    """Like `launch`, on the hosts that have this bundle installed."""
    with Visit(bundle, [plan], wiring, warn) as visit:
        try:
            return visit.run(plan, out, watcher)
        except HostLostError as loss:
            return loss.result


def _keep(answers: Answers, guest: Guest, folder: RunFolder) -> set[str]:
    """Store the hosts' faults and unsent rows, and return the links that are gone for good."""
    folder.journal_dir.mkdir(exist_ok=True)
    faults: list[Event] = []
    for answer in answers.given.values():
        lines = (line for log in answer["faults"] for line in log.splitlines())
        faults += map(Event.model_validate_json, lines)
        for name, packed in answer["journals"].items():
            (folder.journal_dir / Path(name).name).write_bytes(zlib.decompress(b64decode(packed)))
    for each in sorted(faults, key=lambda each: each.time_s):
        folder.log_fault(each.kind, each.link, each.round, each.time_s, each.detail)
    if rows := salvage(folder, {}):
        folder.log_fault("salvaged", None, 0, 0.0, rows)
    remove_journals(folder)

    struck = {(each.kind, each.link, each.round) for each in faults}
    for_good = (strike for strike in guest.strikes if strike.for_s is None)
    victims = {s.link for s in for_good if (s.action, s.link, s.at_round) in struck}
    processes = (each.ids for each in guest.services.everyone if victims & {*each.ids})
    return {link for ids in processes for link in ids}


def _last_words(answers: Answers, folder: RunFolder) -> list[str]:
    """Return why the first few services ended that could not report it themselves."""
    reported = [status.problem for status in folder.statuses().values() if status.problem]
    return [
        f"On {quote(host)}, {unit} ended with: {words}"
        for host, answer in answers.given.items()
        for unit, words in answer["failed"].items()
        if not any(problem in words for problem in reported)
    ][:2]


def _missed(guest: Guest, folder: RunFolder) -> list[str]:
    """The broker and the coordinator are struck from outside, and a short run may outpace that."""
    struck = {(each.kind, each.round) for each in folder.events()}
    return [
        f"The {strike.action} at round {strike.at_round:,} did not happen before the run had "
        "ended. Slow the rounds with --period."
        for strike in guest.strikes
        if strike.link is None and (strike.action, strike.at_round) not in struck
    ]


def _unfinished(folder: RunFolder, gone: set[str]) -> str | None:
    done = {link for link, status in folder.statuses().items() if status.phase == "done"}
    lacking = [link for link in folder.topology.ids if link not in done and link not in gone]
    return f"No final report came from {links_named(lacking)}." if lacking else None
