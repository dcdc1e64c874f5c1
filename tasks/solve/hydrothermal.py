"""The hydrothermal system in the pipeline."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from solvers import hydrothermal as solver
from solvers.arrays import Floats
from solvers.errors import SolveError
from tasks.ingest.hydrothermal_tables import build_plant
from tasks.solve.base import FEASIBLE, OPTIMAL, Actuals, Earlier, Plan, Problem, Settlement
from tasks.solve.hydrothermal_schedule import to_schedule, unit_rows
from tasks.solve.hydrothermal_state import end_state, solver_start, start_state
from tasks.uncertainty.base import Uncertainty

__all__ = ["audit", "build_plant", "settle", "solve", "start_state"]

NOTICEABLE = 1e-4  # MW or Mm3


def solve(problem: Problem, uncertainty: Uncertainty) -> Plan:
    system, mean = problem.plant.system, uncertainty.forecast.mean
    names, inflows = uncertainty.inflows or (system.series, _inflows(system, mean))
    if tuple(names) != system.series:
        raise SolveError("the set's inflows are not the system's")
    week = _week(problem, mean)
    algorithm = getattr(problem.method, "algorithm", "ccg")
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
        warnings=_shortages(system, week, found.dispatch, "The plan, at its worst inflow,"),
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


def _band(stored: dict[str, Any]) -> solver.Band:
    arrays: dict[str, Any] = {name: np.array(value) for name, value in stored.items()}
    return solver.Band(**arrays)


def audit(problem: Problem, plan: Plan) -> list[str]:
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


def settle(
    problem: Problem, plan: Plan, actuals: Actuals, earlier: Sequence[Earlier]
) -> Settlement:
    system, week = problem.plant.system, _week(problem, actuals)
    if {asset for asset, name in plan.schedule if name == "is_on"} != {
        unit.name for unit in system.units
    }:
        raise SolveError("the system's units have changed since the plan was made")
    inflow = _inflows(system, actuals)
    dispatch = solver.settle(
        system, week, unit_rows(system, plan.schedule, "is_on"), inflow, solver_start(problem)
    )
    warnings = _shortages(system, week, dispatch, "The real inflow") + [
        problem.horizon.in_words(text) for text in dispatch.broken[:1]
    ]
    details: dict[str, Any] = {"warnings": warnings}
    if "bands" in plan.details:
        bands = tuple(_band(band) for band in plan.details["bands"])
        low, high = np.array(plan.details["weekly_means"]).T
        mean = inflow @ week.hours / week.hours.sum()
        details |= {
            "is_inside": solver.InflowSet(bands).holds(inflow),
            "is_total_inside": bool(((low <= mean) & (mean <= high)).all()),
        }
    violations = len(dispatch.broken) + int(
        (dispatch.shed_mw > NOTICEABLE).sum() + (_missed(system, dispatch) > NOTICEABLE).sum()
    )
    return Settlement(
        dispatch.cost,
        violations,
        to_schedule(system, week, dispatch),
        end_state(problem, dispatch),
        details,
    )


def _week(problem: Problem, values: Mapping[str, Floats]) -> solver.Week:
    return solver.Week(problem.horizon.hours, values["power"] / 1e3)


def _inflows(system: solver.System, values: Mapping[str, Floats]) -> Floats:
    return np.array([values[name] for name in system.series]).clip(min=0)


def _missed(system: solver.System, dispatch: solver.Dispatch) -> Floats:
    return (
        np.array([reservoir.final_mm3 for reservoir in system.reservoirs])
        - dispatch.level_mm3[:, -1]
    )


def _shortages(
    system: solver.System, week: solver.Week, dispatch: solver.Dispatch, opening: str
) -> list[str]:
    shed = dispatch.shed_mw @ week.hours
    missed = [
        f"{r.name} by {mm3:.3g} Mm3"
        for r, mm3 in zip(system.reservoirs, _missed(system, dispatch), strict=True)
        if mm3 > NOTICEABLE
    ]
    notes = [f"{opening} sheds {shed:,.1f} MWh of load."] if shed > NOTICEABLE else []
    return notes + (
        [f"{opening} misses the target of reservoir {', '.join(missed)}."] if missed else []
    )
