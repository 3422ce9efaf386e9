"""Helpers for tests that carry out whole runs."""

import pytest

from bethemesh import Algorithm, Start, Update, load_topology
from bethemesh.checker.audit import audit
from bethemesh.engines.launch import launch
from bethemesh.faults.scenario import Scenario
from bethemesh.planning.plan import make_plan
from bethemesh.runfolder.folder import RunFolder

PAPER_GRAPHS = ["star:5", "complete:5", pytest.param("grid:5x5", marks=pytest.mark.slow)]


class Standing(Algorithm):
    """A rule that has settled from its first round."""

    def start(self, neighbors):
        return Start(0.1)

    def update(self, view):
        return Update(0.0, view.y)


def carry_out(out, topology, scenario=None, *, engine="sim", broker=None, **options):
    """Run with a scenario given as a table, and without the costly search for the optimum."""
    if isinstance(topology, str):
        topology = load_topology(topology, seed=options.get("seed", 0))
    plan = make_plan(topology, Scenario.checked(scenario or {}, "test"), engine=engine, **options)
    return launch(plan, out, broker=broker, with_optimum=False)


def event(at_round, action, link=None, **more):
    return {"at_round": at_round, "action": action, **({"link": link} if link else {}), **more}


def values(result):
    return [(link.id, link.y, link.r) for link in result.links]


def trace_values(result):
    return sorted((link, row.round, row.y, row.r) for link, row in RunFolder(result.folder).rows())


def verdicts(folder):
    return [check.verdict for check in audit(RunFolder(folder))]


def events_of(result, kind):
    return [each for each in RunFolder(result.folder).events() if each.kind == kind]
