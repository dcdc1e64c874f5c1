"""Replay a turbine plan on the actuals."""

from dataclasses import replace

import numpy as np

from solvers import turbine as solver
from solvers.turbine.settle import Settlement as Balance
from tasks.measured import Measured
from tasks.models.turbine.schedule import conditions_of, flows_of, output_in
from tasks.models.turbine.state import Problem, State
from tasks.plans import (
    Plan,
    Settlement,
)


def settle(problem: Problem, plan: Plan[State], measured: Measured) -> Settlement[State]:
    balance = balance_of(problem, output_in(plan.schedule), measured)
    realised = {key: measured.step_means(values) for key, values in flows_of(balance).items()}
    realised["site", "cost"] = measured.step_sums(balance.cost)
    # The grid and the boiler have no limits here, so the actuals cannot break one.
    return Settlement(float(balance.cost.sum()), violations=0, realised=realised)


def balance_of(problem: Problem, output: solver.Output, measured: Measured) -> Balance:
    """The flows and the cost in each piece."""
    by_piece = solver.Output(**{name: own[measured.step] for name, own in vars(output).items()})
    opens_step = np.diff(measured.step, prepend=-1) != 0
    by_piece = replace(by_piece, fixed_cost=by_piece.fixed_cost * opens_step)
    conditions = conditions_of(problem.site, measured.pieces, measured.by_piece)
    return solver.settle(by_piece, conditions, problem.plant.boiler_efficiency)
