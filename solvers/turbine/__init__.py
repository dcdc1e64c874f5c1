"""One micro turbine as a shortest path through (time, state), after Sharf et al."""

from solvers.turbine.audit import audit
from solvers.turbine.c65 import c65
from solvers.turbine.dispatch import plan_box, plan_expected, plan_known
from solvers.turbine.plant import Conditions, Output, Plan, Turbine
from solvers.turbine.set_points import set_points
from solvers.turbine.settle import settle
from solvers.turbine.spike import plan_spike

__all__ = [
    "Conditions",
    "Output",
    "Plan",
    "Turbine",
    "audit",
    "c65",
    "plan_box",
    "plan_expected",
    "plan_known",
    "plan_spike",
    "set_points",
    "settle",
]
