"""The stages' results as warehouse rows, and back."""

from typing import Any

import numpy as np

from tasks import stored
from tasks.forecast.base import Forecast
from tasks.horizon import Horizon
from tasks.plans import Plan, Result, Schedule, Settlement, State
from warehouse.connection import Connection
from warehouse.curves import Curves, read_curves
from warehouse.plans import Row

# What `--json` gives for each method.
PUBLIC_FIELDS = (
    *("method", "status", "objective", "bound"),
    *("realised_cost", "violations", "solve_seconds"),
)


def plan_row(result: Result) -> Row:
    horizon, plan = result.horizon, result.plan
    return {
        "date": horizon.date,
        "days": horizon.days,
        "timezone": horizon.timezone,
        "step_seconds": horizon.step_seconds,
        "method": result.name,
        "status": plan.status,
        "objective": plan.objective,
        "bound": plan.bound,
        "end_state": plan.end_state or {},
        "details": stored.plan_details(plan),
        "warnings": [notice.text for notice in plan.warnings],
        "message": plan.message,
        "solve_seconds": plan.solve_seconds,
    }


def settlement_row(settlement: Settlement[State] | None) -> Row:
    """Without a settlement, a row that withdraws the last one."""
    if settlement is None:
        return {"realised_cost": None, "violations": None, "end_state": None, "details": {}}
    return {
        "realised_cost": settlement.cost,
        "violations": settlement.violations,
        "end_state": settlement.end_state or {},
        "details": stored.settlement_details(settlement.details),
    }


def schedule_curves(schedule: Schedule) -> Curves:
    return {name: values[None] for name, values in schedule.items()}


def plan_curves(result: Result) -> dict[str, Curves]:
    curves = {
        "schedule_runs": schedule_curves(result.plan.schedule),
        "bound_runs": {(n,): np.array([result.lower[n], result.upper[n]]) for n in result.lower},
    }
    if seen := result.forecast:
        curves["forecast_runs"] = {(n,): np.array([seen.mean[n], seen.std[n]]) for n in seen.mean}
        curves["scenario_runs"] = {
            (number + 1, float(probability), name): rows[number][None]
            for name, rows in seen.scenarios.items()
            for number, probability in enumerate(seen.probabilities)
        }
    return curves


def horizon_of(row: Row) -> Horizon:
    return Horizon.starting(row["date"], row["timezone"], row["step_seconds"], row["days"])


def read_plan(connection: Connection, row: Row) -> Plan[State]:
    return Plan(
        status=row["status"],
        objective=row["objective"],
        bound=row["bound"],
        schedule=_schedule(read_curves(connection, "schedule_runs", row["plan_id"])),
        end_state=row["end_state"] or None,
        details=stored.model_details(row),
        warnings=stored.notices_in(row),
        message=row["message"],
        solve_seconds=row["solve_seconds"],
        choice=stored.choice_in(row),
        fallback=stored.fallback_in(row),
    )


def read_result(connection: Connection, row: Row) -> Result:
    settlement = None
    if row["realised_cost"] is not None:
        realised = _schedule(read_curves(connection, "realised_runs", row["settlement_id"]))
        costs = row["realised_cost"], row["violations"]
        settlement = Settlement(
            *costs, realised, row["settled_state"] or None, stored.settlement_details_in(row)
        )
    lower, upper = _pairs(read_curves(connection, "bound_runs", row["plan_id"]))
    forecast = _read_forecast(connection, row["plan_id"])
    plan = read_plan(connection, row)
    return Result(row["method"], horizon_of(row), plan, settlement, forecast, lower, upper)


def _read_forecast(connection: Connection, plan_id: int) -> Forecast | None:
    mean, std = _pairs(read_curves(connection, "forecast_runs", plan_id))
    curves = read_curves(connection, "scenario_runs", plan_id)
    probabilities = {number: probability for number, probability, _ in curves}
    scenarios = {
        name: np.vstack([curves[number, weight, name] for number, weight in probabilities.items()])
        for name in (mean if curves else ())
    }
    return Forecast(mean, std, scenarios, np.array(list(probabilities.values()))) if mean else None


def _schedule(curves: Curves) -> Schedule:
    return {(asset, quantity): rows[0] for (asset, quantity), rows in curves.items()}


def _pairs(curves: Curves) -> tuple[dict[str, Any], dict[str, Any]]:
    return (
        {name: rows[0] for (name,), rows in curves.items()},
        {name: rows[1] for (name,), rows in curves.items()},
    )


def replan_rows(result: Result) -> list[tuple[Row, Curves]]:
    """Each re-plan's columns, and its curves over the last steps of the horizon."""
    return [
        (
            {
                "made_at": each.made_at,
                "start": int(result.horizon.edges[each.first_step]),
                "status": each.status,
                "objective": each.objective,
                "solve_seconds": each.solve_seconds,
                "message": each.message,
                "start_state": each.start_state,
            },
            schedule_curves(each.schedule),
        )
        for each in result.plan.replans
    ]
