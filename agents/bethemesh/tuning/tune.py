"""From a network or a finished run to Wi-Fi settings: the work of `bethemesh wifi`."""

import os
import shutil
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple, TypedDict, Unpack

from bethemesh.algorithms.registry import BASELINES
from bethemesh.analysis.delivery import RADIO_CAP
from bethemesh.dot11.hardware import Hardware
from bethemesh.engines.launch import launch
from bethemesh.engines.watcher import Watcher
from bethemesh.errors import InputError, RunError, links_named
from bethemesh.ns3.build import program
from bethemesh.ns3.network import check_playable
from bethemesh.planning.plan import make_plan
from bethemesh.protocol.settings import Engine, RunSettings
from bethemesh.runfolder.folder import RunFolder, claim_folder
from bethemesh.runfolder.result import RunResult
from bethemesh.runfolder.wifi import WifiResult, read_wifi
from bethemesh.topology.model import Topology
from bethemesh.tuning.files import write_files
from bethemesh.tuning.overhead import with_airtime_targets
from bethemesh.tuning.predict import highest_useful
from bethemesh.tuning.settings import settings_of
from bethemesh.tuning.trial import STEPS, default_seconds, with_trial

StrPath = str | os.PathLike[str]
Stage = Callable[[str, int], AbstractContextManager[Watcher]]
"""Given a stage's name and its number of steps, returns what follows its progress."""

MIN_SECONDS, MAX_SECONDS = 0.1, 3600


class WifiOptions(TypedDict, total=False):
    """The options of `bethemesh wifi`, with the same names and defaults."""

    ns3: bool
    seconds: float | None
    out: StrPath | None
    seed: int
    bit_rate: float
    packet_size: int
    max_txop: float
    max_cw: int
    etsi: bool
    algorithm: str | None
    rate: float | None
    load: float | None
    alpha: float | None
    max_intensity: float | None
    engine: Engine | None


class _Solved(NamedTuple):
    folder: RunFolder
    run: RunResult
    targets: Mapping[str, float]
    """The goodputs that the user asked for, if any."""
    warnings: list[str]


def is_run_folder(source: StrPath) -> bool:
    return os.path.isdir(source)  # noqa: PTH112 (Path raises for a name that is too long)


def _unwatched(name: str, steps: int) -> AbstractContextManager[Watcher]:
    return nullcontext(Watcher())


def tune(
    source: Topology | RunFolder, stage: Stage = _unwatched, /, **options: Unpack[WifiOptions]
) -> WifiResult:
    """Write the settings for a network or a finished run, and with `ns3` try them out."""
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    ns3, seconds = given.pop("ns3", False), given.pop("seconds", None)
    out, seed = given.pop("out", None), RunSettings.checked({"seed": given.pop("seed", 0)}).seed
    hardware = Hardware.checked({k: given.pop(k) for k in Hardware.model_fields if k in given})
    _check_trial(source, hardware, ns3, seconds)

    if isinstance(source, RunFolder):
        solved = _finished(source, given)
    else:
        solved = _run(source, hardware, {**given, "seed": seed}, out, stage)
    on_air = [link.id for link in solved.run.links if link.r is not None]
    topology = solved.folder.topology.only(on_air)
    result = settings_of(topology, solved.run, solved.targets, hardware)
    folder = solved.folder.path
    if isinstance(source, RunFolder) and out is not None:
        folder = _copy(source, Path(out))
    result = result.model_copy(
        update={"folder": str(folder), "warnings": [*solved.warnings, *result.warnings]}
    )

    result = _earlier_trial(result) or result
    # The settings are stored before the long part, so that Ctrl-C does not lose them.
    write_files(result)
    if ns3:
        from bethemesh.pages.report.page import write_report

        with stage("ns-3", STEPS) as watcher:
            seconds = seconds or default_seconds(len(topology))
            result = with_trial(result, topology, seconds, seed, watcher)
        write_files(result)
        write_report(folder)
    return result


def _check_trial(
    source: Topology | RunFolder, hardware: Hardware, ns3: bool, seconds: float | None
) -> None:
    if seconds is not None and not ns3:
        raise InputError("--seconds is how long ns-3 simulates. Add --ns3, or drop it.")
    if seconds is not None and not MIN_SECONDS <= seconds <= MAX_SECONDS:
        raise InputError(f"--seconds: give from {MIN_SECONDS} to {MAX_SECONDS:,}, not {seconds:g}.")
    if ns3:
        check_playable(len(source.topology if isinstance(source, RunFolder) else source), hardware)
        program()


def _run(
    topology: Topology,
    hardware: Hardware,
    options: dict[str, Any],
    out: StrPath | None,
    stage: Stage,
) -> _Solved:
    """Run the agents with settings that suit the radio."""
    rated = [link.id for link in topology.links if link.rate]
    has_targets = "rate" in options or "load" in options or len(rated) == len(topology)
    options = {
        "algorithm": "bas-clique" if has_targets else "bum-clique",
        "engine": "sim",
    } | options
    if options["algorithm"] in BASELINES:
        raise InputError(
            f"No agent runs {options['algorithm']}. Use `bethemesh run` for it, and give "
            "`bethemesh wifi` the folder of that run."
        )
    plan = make_plan(topology, **options)
    warnings, targets = list(plan.warnings), {}
    if plan.goal == "rates":
        targets = {link.id: link.rate for link in plan.topology.links if link.rate}
        raised = with_airtime_targets(plan.topology, plan.settings, hardware)
        plan = make_plan(raised, **options | {"rate": None, "load": None})
    else:
        options.setdefault("max_intensity", highest_useful(hardware))
        plan = make_plan(topology, **options)
        if rated and not has_targets:
            warnings.append(
                f"The target rates of {links_named(rated, 3)} are ignored, because other links "
                "have none. Give every link a rate to have them met."
            )
    with stage("rounds", plan.settings.rounds or 1) as watcher:
        run = launch(plan, out, watcher=watcher)
    if run.problem:
        raise RunError(f"The run in {run.folder} did not finish. {run.problem}")
    return _Solved(RunFolder(run.folder), run, targets, [*warnings, *_doubts(run)])


def _finished(folder: RunFolder, options: Mapping[str, Any]) -> _Solved:
    """Take a run's intensities as they are."""
    again = f"bethemesh wifi {folder.path / 'topology.toml'}"
    if options:
        flag = next(iter(options)).replace("_", "-")
        raise InputError(
            f"--{flag} cannot change a finished run. Drop it, or start anew with: {again}"
        )
    run = folder.result()
    if run is None or run.problem:
        raise InputError(f"The run in {folder.path} has not finished. Start anew with: {again}")
    if tuple(link.id for link in run.links) != folder.topology.ids:
        raise InputError(
            f"{folder.path / 'result.json'} is damaged: its links are not those of topology.toml."
        )
    if all(link.r is None for link in run.links):
        raise InputError(f"The run in {folder.path} ends with no link on the air.")

    warnings = _doubts(run)
    margin = folder.settings.margin
    targets = airtimes = {k.id: k.y - margin for k in run.links if k.y and run.goal == "rates"}
    # A served network's targets may have changed since, and they are always airtime.
    if not folder.settings.serve and (earlier := read_wifi(folder.path)):
        targets = {link.id: link.target for link in earlier.links if link.target}
    if targets and targets == airtimes:
        warnings.append(
            "This run aimed at airtime, of which short transmissions lose a part. "
            f"To meet its targets as goodput, use: {again}"
        )
    return _Solved(folder, run, targets, warnings)


def _doubts(run: RunResult) -> list[str]:
    doubts = []
    if run.status == "not-converged":
        doubts.append("The run did not converge, so these are the settings of its last round.")
    if off := [link.id for link in run.links if link.r is None]:
        doubts.append(f"The run ended with {links_named(off, 5)} off the air, and so left out.")
    eager = [link.id for link in run.links if (link.r or 0) > RADIO_CAP]
    if eager and run.goal == "utility":
        doubts.append(
            f"The intensity of {links_named(eager, 3)} is above {RADIO_CAP:g}, so neighbours may "
            f"wait seconds for a turn. A run with --max-intensity {RADIO_CAP:g} avoids that."
        )
    return doubts


def _copy(source: RunFolder, out: Path) -> Path:
    """Start `out` as a copy of the run, so that it can have a report of its own."""
    files = [
        path
        for path in source.path.iterdir()
        if path.is_file() and path.stem not in ("wifi", "report")
    ]
    claim_folder(out, "settings.json")
    for path in files:
        shutil.copyfile(path, out / path.name)
    return out


def _earlier_trial(result: WifiResult) -> WifiResult | None:
    """Return the result with the trial that its folder holds, which may have taken hours."""
    earlier = read_wifi(Path(result.folder))
    if earlier is None or earlier.ns3 is None:
        return None
    moved = [(k.id, k.r) for k in earlier.links] != [(k.id, k.r) for k in result.links]
    if moved or earlier.hardware != result.hardware:
        other = "other intensities" if moved else "another radio"
        raise InputError(
            f"{result.folder} holds an ns-3 trial for {other}, which this would overwrite. "
            "Give a new folder with --out."
        )
    return earlier.model_copy(update={"folder": result.folder})
