"""Replay a microgrid plan on the actuals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers import microgrid as solver
from tasks.models.microgrid.schedule import (
    NOTICEABLE_KW,
    conditions_of,
    decision_in,
    shortage_warnings,
    shortages,
    to_schedule,
)
from tasks.models.microgrid.state import Problem, State, end_state, solver_start, start_state
from tasks.plans import (
    Actuals,
    Earlier,
    Plan,
    Settlement,
    SettlementDetails,
)


def settle(
    problem: Problem, plan: Plan[State], actuals: Actuals, earlier: Sequence[Earlier[State]]
) -> Settlement[State]:
    plant, conditions = problem.plant, conditions_of(problem, actuals)
    decision = decision_in(plant, plan.schedule)
    peak_kw = start_state(problem.site, plant, problem.horizon, earlier).get("peak_kw", 0.0)
    start = replace(solver_start(plant, problem.start), peak_kw=peak_kw)
    dispatch = solver.settle(plant, decision, conditions, start)
    broken = np.array(
        [dispatch.unserved_power_kw, dispatch.unserved_heat_kw, dispatch.undelivered_kw]
    )
    return Settlement(
        cost=dispatch.cost,
        violations=int((broken > NOTICEABLE_KW).sum()),
        realised=to_schedule(plant, conditions, decision, dispatch)
        | {("unserved", "discharge_kw"): broken[2]},
        end_state=end_state(problem, decision, dispatch),
        details=SettlementDetails(
            shortage_warnings(problem, dispatch, "The actuals left"), shortages(problem, dispatch)
        ),
    )
