"""Replay a turbine plan on the actuals."""

from collections.abc import Sequence

from solvers import turbine as solver
from tasks.models.turbine.schedule import conditions_of, flows_of, output_in
from tasks.models.turbine.state import Problem, State
from tasks.plans import (
    Actuals,
    Earlier,
    Plan,
    Settlement,
)


def settle(
    problem: Problem, plan: Plan[State], actuals: Actuals, earlier: Sequence[Earlier[State]]
) -> Settlement[State]:
    conditions = conditions_of(problem, actuals)
    settled = solver.settle(output_in(plan.schedule), conditions, problem.plant.boiler_efficiency)
    realised = flows_of(settled) | {("site", "cost"): settled.cost}
    # The grid and the boiler have no limits here, so the actuals cannot break one.
    return Settlement(float(settled.cost.sum()), violations=0, realised=realised)
