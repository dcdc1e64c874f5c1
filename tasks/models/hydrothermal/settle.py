"""Replay a hydrothermal plan on the real inflows."""

from typing import Any

import numpy as np

from solvers import hydrothermal as solver
from solvers.errors import SolveError
from tasks.measured import Measured
from tasks.models.hydrothermal.schedule import (
    NOTICEABLE,
    inflows_of,
    missed_mm3,
    shortages,
    to_schedule,
    unit_rows,
    week_of,
)
from tasks.models.hydrothermal.state import Problem, State, end_state, solver_start
from tasks.plans import (
    Plan,
    Settlement,
    SettlementDetails,
)


def settle(problem: Problem, plan: Plan[State], measured: Measured) -> Settlement[State]:
    actuals = measured.by_step
    system, week = problem.plant.system, week_of(problem, actuals)
    if {asset for asset, name in plan.schedule if name == "is_on"} != {
        unit.name for unit in system.units
    }:
        raise SolveError("the system's units have changed since the plan was made")
    inflow = inflows_of(system, actuals)
    dispatch = solver.settle(
        system, week, unit_rows(system, plan.schedule, "is_on"), inflow, solver_start(problem)
    )
    warnings = shortages(system, week, dispatch, "The real inflow") + [
        problem.horizon.in_words(text) for text in dispatch.broken[:1]
    ]
    figures: dict[str, float] = {}
    if "bands" in plan.details:
        bands = tuple(_band(band) for band in plan.details["bands"])
        low, high = np.array(plan.details["weekly_means"]).T
        mean = inflow @ week.hours / week.hours.sum()
        figures = {
            "is_inside": solver.InflowSet(bands).holds(inflow),
            "is_total_inside": bool(((low <= mean) & (mean <= high)).all()),
        }
    violations = len(dispatch.broken) + int(
        (dispatch.shed_mw > NOTICEABLE).sum() + (missed_mm3(system, dispatch) > NOTICEABLE).sum()
    )
    return Settlement(
        dispatch.cost,
        violations,
        to_schedule(system, week, dispatch),
        end_state(problem, dispatch),
        SettlementDetails(warnings, figures),
    )


def _band(stored: dict[str, Any]) -> solver.Band:
    arrays: dict[str, Any] = {name: np.array(value) for name, value in stored.items()}
    return solver.Band(**arrays)
