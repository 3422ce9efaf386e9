"""The path by which programs get the plan that `experiments.history.history_of` takes."""

from bethemesh.planning.plan import Plan, make_plan

__all__ = ["Plan", "make_plan"]
