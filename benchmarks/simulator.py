"""The whole command in the simulator, beside the first release."""

import os
import sys
import tempfile
from pathlib import Path

from commands import Samples, bethemesh_run, first_release, repeated

STAND_IN = "geometric:191:0.105"


def measure() -> Samples:
    if not (mesh := os.environ.get("NINUX")):
        print(f"NINUX does not name Ninux Roma's NetJSON, so this is {STAND_IN}.", file=sys.stderr)

    def once(name: str, *options: object) -> dict[str, float]:
        new, old = (
            bethemesh_run(mesh or STAND_IN, "--engine", "sim", *options, env=env)
            for env in (None, release)
        )
        values = [[(k["y"], k["r"]) for k in run.output["links"]] for run in (new, old)]
        assert values[0] == values[1], f"{name} differs from the first release"
        ratio = old.seconds / new.seconds
        return {f"{name}, s": new.seconds, f"{name}, times the first release": ratio}

    with tempfile.TemporaryDirectory() as home, first_release() as release:
        (lossy := Path(home, "lossy.toml")).write_text("[network]\nloss = 0.3\n")
        return {
            **repeated(lambda: once("bum", "--rounds", 1000), 5),
            **repeated(lambda: once("bum-clique", "-a", "bum-clique"), 5),
            **repeated(lambda: once("bum, async, 30% loss", "--mode", "async", "--faults", lossy)),
        }
