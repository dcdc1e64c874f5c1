"""Plan a hydrothermal week, and audit the plan."""

from typing import Any

import numpy as np

from solvers import hydrothermal as solver
from solvers.arrays import Floats
from solvers.errors import SolveError
from tasks.models.hydrothermal.schedule import (
    inflows_of,
    shortages,
    to_schedule,
    unit_rows,
    week_of,
)
from tasks.models.hydrothermal.sets import InflowUncertainty
from tasks.models.hydrothermal.state import Problem, State, end_state, solver_start
from tasks.plans import (
    FEASIBLE,
    OPTIMAL,
    Notice,
    Plan,
)
from tasks.uncertainty.base import Uncertainty


def solve(problem: Problem, uncertainty: Uncertainty) -> Plan[State]:
    system, mean = problem.plant.system, uncertainty.forecast.mean
    inflows: solver.InflowSet | Floats = inflows_of(system, mean)
    if isinstance(uncertainty, InflowUncertainty):
        if uncertainty.series != system.series:
            raise SolveError("the set's inflows are not the system's")
        inflows = uncertainty.inflows
    week = week_of(problem, mean)
    algorithm = problem.method.algorithm
    found = solver.plan(
        system, week, inflows, solver_start(problem), problem.site.solver.limits(), algorithm
    )
    schedule = to_schedule(system, week, found.dispatch)
    for unit, low, high in zip(system.units, found.lowest_mw, found.highest_mw, strict=True):
        scheduled = low if unit.reserve_up_cost <= unit.reserve_down_cost else high
        reserves = {
            "scheduled_mw": scheduled,
            "reserve_up_mw": high - scheduled,
            "reserve_down_mw": scheduled - low,
        }
        schedule |= {(unit.name, name): values for name, values in reserves.items()}
    details = {
        "rounds": [each for each in found.rounds if np.isfinite(each).all()],
        "ceiling": found.ceiling,
        "binding_lines": found.binding_lines,
    }
    return Plan(
        status=OPTIMAL if found.is_optimal else FEASIBLE,
        objective=found.objective,
        bound=found.bound,
        schedule=schedule,
        end_state=end_state(problem, found.dispatch),
        details=details
        | (_describe(inflows, week) if isinstance(inflows, solver.InflowSet) else {}),
        warnings=list(
            map(Notice, shortages(system, week, found.dispatch, "The plan, at its worst inflow,"))
        ),
        programme=found.programme,
    )


def _describe(inflows: solver.InflowSet, week: solver.Week) -> dict[str, Any]:
    """Enough to tell later whether the real inflow fell inside."""
    each = np.eye(inflows.bands[0].weights.shape[2])[..., None] * week.hours / week.hours.sum()
    means = [
        [float((inflows.driest(sign * weights) * weights).sum()) for sign in (1, -1)]
        for weights in each
    ]
    bands = [
        {
            name: np.asarray(value).tolist()
            for name, value in vars(band).items()
            if np.isfinite(value).all()
        }
        for band in inflows.bands
    ]
    return {"weekly_means": means, "bands": bands}


def audit(problem: Problem, plan: Plan[State]) -> list[str]:
    system, schedule = problem.plant.system, plan.schedule
    scheduled, up, down = (
        unit_rows(system, schedule, f"{name}_mw")
        for name in ("scheduled", "reserve_up", "reserve_down")
    )
    rows = {name: unit_rows(system, schedule, name) for name in ("is_on", "power_mw", "flow_m3s")}
    for name in ("spill_m3s", "level_mm3"):
        rows[name] = np.array([schedule[f"reservoir {r.name}", name] for r in system.reservoirs])
    rows["inflow_m3s"] = np.array([schedule["inflow", name] for name in system.series])
    dispatch = solver.Dispatch(
        **rows, shed_mw=schedule["unserved", "power_mw"], cost=np.nan, broken=()
    )
    week = solver.Week(problem.horizon.hours, schedule["demand", "power_mw"])
    return solver.audit(
        system, week, dispatch, solver_start(problem), (scheduled - down, scheduled + up)
    )
