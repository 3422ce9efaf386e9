"""Begins or resumes the folder of a served network, and tells whether it is being served."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bethemesh.errors import InputError
from bethemesh.planning.network import digest, first_network, plan_of
from bethemesh.planning.plan import Plan
from bethemesh.protocol.terms import differences
from bethemesh.runfolder.folder import RunFolder, new_run_id
from bethemesh.runfolder.network import NETWORK_FILE, Network


def begin_or_resume(plan: Plan, out: Path, broker: str, given: set[str]) -> RunFolder:
    """Return the folder of this plan's network. `given` names the options that were typed."""
    if not (out / NETWORK_FILE).exists():
        network = first_network(plan, new_run_id())
        return new_folder(network, out, broker, plan.warnings)
    network = Network.read(out)
    if digest(plan.topology) not in (network.origin, digest(network.topology)):
        raise InputError(
            f"{out} serves another network. Resume it with {out / 'topology.toml'} and change it "
            "with `bethemesh apply`, or choose another --out."
        )
    # The pace that was chosen for the first topology stays.
    own, stored = (k.settings.model_dump(exclude={"period"} - given) for k in (plan, network))
    if difference := differences(own, stored):
        raise InputError(
            f"{out} cannot resume with {difference}. Give the same options, or another --out."
        )
    if plan.scenario.as_table() != network.faults:
        raise InputError(f"{out} was served with other --faults. Give those, or another --out.")
    return RunFolder(out)


def new_folder(
    network: Network, out: Path, broker: str, warnings: tuple[str, ...] = ()
) -> RunFolder:
    folder = replace(plan_of(network), warnings=warnings).new_folder(out, broker, network.run)
    network.write(folder.path)
    folder.sync()
    return folder


@contextmanager
def holding(path: Path, shared: bool = False) -> Iterator[bool]:
    """Lock a folder while the block lasts. Yield False if another process holds it."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            yield False
        else:
            yield True
    finally:
        os.close(descriptor)


def is_served(path: Path) -> bool:
    """Return whether `bethemesh serve` is running on a run folder."""
    if not (journals := RunFolder(path).journal_dir).is_dir():
        return False
    with holding(journals, shared=True) as is_free:
        return not is_free
