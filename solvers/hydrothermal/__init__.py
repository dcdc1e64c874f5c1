"""Weekly two-stage robust hydrothermal scheduling, after Dashti et al."""

from solvers.commitment import Status
from solvers.highs import Limits
from solvers.hydrothermal.audit import audit
from solvers.hydrothermal.dispatch import plan
from solvers.hydrothermal.inflows import Band, InflowSet
from solvers.hydrothermal.plant import Dispatch, Lines, Plan, Reservoir, Start, System, Unit, Week
from solvers.hydrothermal.settle import settle

__all__ = [
    "Band",
    "Dispatch",
    "InflowSet",
    "Limits",
    "Lines",
    "Plan",
    "Reservoir",
    "Start",
    "Status",
    "System",
    "Unit",
    "Week",
    "audit",
    "plan",
    "settle",
]
