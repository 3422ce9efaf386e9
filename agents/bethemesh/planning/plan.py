"""Turns what a user asks for into what each agent is told, refusing what cannot work."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bethemesh.agent.rounds import default_rounds
from bethemesh.algorithms.registry import BASELINES, find_algorithm
from bethemesh.errors import InputError
from bethemesh.faults.fate import LinkFaults
from bethemesh.faults.scenario import Scenario, read_scenario
from bethemesh.planning.feedback import check_air_events, feedback_warnings, with_air
from bethemesh.planning.targets import check_targets, with_targets
from bethemesh.protocol.model import MAX_ROUNDS
from bethemesh.protocol.settings import CHANGES, RADIO_PERIOD_S, Change, LinkConfig, RunSettings
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import Goal
from bethemesh.topology.model import Topology

Faults = Scenario | str | os.PathLike[str] | None

BASELINE_ROUNDS = 10_000

# A laptop's broker and agents carry a few times this many messages a second.
_MESSAGES_PER_S = 6000
_NS3_S_PER_LINK = 0.15
"""About twice what ns-3 takes to play one link's window."""
# On their own clocks, links need spare rounds for a change to reach them through losses.
_ASYNC_SPARE_ROUNDS = 50


@dataclass(frozen=True)
class Plan:
    topology: Topology
    """When the goal is "rates", every link has its λ, without the margin."""
    settings: RunSettings
    """With `rounds` filled in, unless the network is served."""
    scenario: Scenario
    goal: Goal
    warnings: tuple[str, ...] = ()

    @property
    def last_round(self) -> int:
        return self.settings.last_round(self.goal)

    @cached_property
    def links(self) -> tuple[LinkConfig, ...]:
        """What each agent is told."""
        margin = self.settings.margin
        changes: dict[str, list[Change]] = {}
        for event in self.scenario.events:
            if event.action in CHANGES:
                change = Change.model_validate(
                    {
                        "at_round": event.at_round,
                        "action": event.action,
                        "value": event.rate + margin if event.rate else event.weight,
                        "for_s": event.for_s,
                    }
                )
                for link in event.link:
                    changes.setdefault(link, []).append(change)
        return tuple(
            LinkConfig(
                id=link.id,
                neighbors=link.neighbors,
                rate=link.rate + margin if link.rate and self.goal == "rates" else None,
                weight=link.weight,
                changes=tuple(changes.get(link.id, ())),
            )
            for link in self.topology.links
        )

    @cached_property
    def faults(self) -> dict[str, LinkFaults]:
        """The message faults of each link that has any."""
        every = ((k.id, LinkFaults.of(k, self.scenario, self.settings.seed)) for k in self.links)
        return {link: faults for link, faults in every if faults is not None}

    def new_folder(
        self, out: str | os.PathLike[str] | None, broker: str | None = None, run: str | None = None
    ) -> RunFolder:
        return RunFolder.create(
            out,
            self.topology,
            self.settings,
            self.scenario,
            goal=self.goal,
            run=run,
            broker=broker,
            warnings=self.warnings,
        )

    def new_or_resumed_folder(self, out: Path | None, broker: str, run: str) -> RunFolder:
        """Return the folder for a coordinator, which may be coming back to an unfinished run."""
        path = out or Path("runs", run)
        if (path / "settings.json").exists():
            folder = RunFolder(path)
            asked = (run, self.settings, self.topology.links)
            result = folder.result()
            is_same = asked == (folder.manifest.run, folder.settings, folder.topology.links)
            if is_same and (result is None or result.problem):
                return folder
        return self.new_folder(path, broker, run)


def make_plan(topology: Topology, faults: Faults = None, **options: Any) -> Plan:
    """Check a request, whose `options` are the fields of RunSettings. Raise InputError if bad."""
    return _plan(topology, faults, with_air(RunSettings.checked(options), on_radios=False))


def plan_on_radios(topology: Topology, faults: Faults = None, **options: Any) -> Plan:
    """Like `make_plan`, for agents that have real radios or none, but never an emulated air."""
    return _plan(topology, faults, with_air(RunSettings.checked(options), on_radios=True))


def _plan(topology: Topology, faults: Faults, settings: RunSettings) -> Plan:
    if faults is None or isinstance(faults, Scenario):
        scenario, source = faults or Scenario(), "The scenario"
    else:
        scenario, source = read_scenario(faults), str(faults)
    scenario.check_links(topology.index, source)
    if settings.serve:
        _check_service(settings, scenario, source)
    check_air_events(settings, scenario, source)

    goal = _goal(topology, settings, scenario)
    idle = "set-weight" if goal == "rates" else "set-rate"
    for number, event in enumerate(scenario.events, 1):
        if event.action == idle:
            raise InputError(
                f"{source}, event {number}: {idle} means nothing to {settings.algorithm}. "
                f"Use {'set-rate' if goal == 'rates' else 'set-weight'}."
            )

    rounds = _rounds(settings, scenario, goal)
    warnings: list[str] = []
    if goal == "rates":
        topology = with_targets(topology, settings)
        warnings, falls_back = check_targets(topology, settings, scenario)
        rounds = max(rounds, 2) if falls_back else rounds
    length = {} if settings.serve else {"rounds": rounds}
    if settings.until_settled:
        # Target rates take a known number of exchanges, and need no vote.
        ends = (event.at_round + (event.for_rounds or 0) for event in scenario.events)
        not_before = min(max(ends, default=0), MAX_ROUNDS) * (goal == "utility")
        length |= {"until_settled": goal == "utility", "not_before": not_before}
    settings = settings.model_copy(update={**length, **_pace(topology, settings)})
    plan = Plan(topology, settings, scenario, goal)
    warnings += feedback_warnings(topology, settings, scenario)
    return replace(plan, warnings=(*warnings, *_idle_settings(plan)))


def _check_service(settings: RunSettings, scenario: Scenario, source: str) -> None:
    refusals = {
        "--rounds": (settings.rounds is not None, "runs until it is stopped"),
        "--until-settled": (settings.until_settled, "rests when it has settled, and stays up"),
        "--mode sync": (settings.mode == "sync", "cannot wait for a link that is away"),
        "--on-silence fail": (not settings.drops_silent, "carries on without a silent link"),
        "--engine sim": (settings.engine == "sim", "follows its operator in real time"),
        f"-a {settings.algorithm}": (settings.algorithm in BASELINES, "needs agents"),
    }
    for option, (is_given, reason) in refusals.items():
        if is_given:
            raise InputError(f"{option} is for `bethemesh run`. A served network {reason}.")
    if scenario.events:
        raise InputError(
            f"{source}, event 1: a served network makes no rounds while it rests, so an event's "
            "round may never come. Remove the events, and use `bethemesh set` or stop a process."
        )


def _goal(topology: Topology, settings: RunSettings, scenario: Scenario) -> Goal:
    name = settings.algorithm
    if settings.warm_start and name != "jw":
        raise InputError("--warm-start is for jw with target rates.")
    if name not in BASELINES or settings.engine != "sim":
        return find_algorithm(name).goal
    if settings.until_settled:
        raise InputError(f"{name} exchanges no messages, so its links cannot agree on an end.")
    if settings.mode != "sync" or scenario.as_table() != Scenario().as_table():
        raise InputError(f"{name} exchanges no messages, so --mode and --faults do not apply.")
    has_targets = settings.rate or settings.load or all(link.rate for link in topology.links)
    return "rates" if name == "jw" and (has_targets or settings.warm_start) else "utility"


def _rounds(settings: RunSettings, scenario: Scenario, goal: Goal) -> int:
    if settings.algorithm in BASELINES:
        return settings.rounds or BASELINE_ROUNDS
    needed = default_rounds(settings)
    if goal == "utility" or settings.measures:
        return settings.rounds or needed
    if not scenario.events:
        return needed
    # A one-shot algorithm keeps exchanging until the scenario's last event has taken effect.
    spare = 2 if settings.mode == "sync" else _ASYNC_SPARE_ROUNDS
    enough = max(event.at_round for event in scenario.events) + needed + spare
    return min(max(enough, settings.rounds or 0), MAX_ROUNDS)


def _pace(topology: Topology, settings: RunSettings) -> dict[str, float]:
    """Return defaults that keep a large graph's rounds and resends from swamping one machine."""
    messages = len(topology) * (5 if settings.air else 1) + 2 * topology.conflict_count
    round_s = round(messages / _MESSAGES_PER_S, 2)
    if settings.mode == "async":
        if settings.air == "ns3":
            round_s = max(RADIO_PERIOD_S, round(len(topology) * _NS3_S_PER_LINK, 2))
        return {"period": max(settings.period_s, round_s)} if settings.period is None else {}
    is_hasty = settings.timeout is None and 60 * round_s > settings.timeout_s
    return {"timeout": min(round(60 * round_s, 0), 86_400.0)} if is_hasty else {}


def _idle_settings(plan: Plan) -> Iterator[str]:
    settings = plan.settings
    if plan.goal == "utility" and (settings.rate or settings.load or settings.margin):
        yield (
            f"{settings.algorithm} chooses the rates itself, so it ignores --rate, --load and "
            "--margin. To meet target rates, use -a bas."
        )
    for number, event in enumerate(plan.scenario.events, 1):
        if event.at_round > plan.last_round:
            yield f"Event {number} is at round {event.at_round:,}, after the run has ended."
    if plan.scenario.clocks and not settings.period_s:
        yield "Without --period or --mode async, a slow clock only delays resends and timeouts."
