"""The microgrid in the pipeline."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from solvers import microgrid as solver
from solvers.arrays import Floats
from solvers.microgrid.settle import shortage_price
from tasks.forecast.demand import is_renewable, renewable_kw
from tasks.horizon import HOUR
from tasks.site.equipment import limit
from tasks.site.microgrid import Site
from tasks.site.tariff import price_values
from tasks.solve.base import FEASIBLE, OPTIMAL, Actuals, Earlier, Plan, Problem, Settlement
from tasks.solve.microgrid_schedule import decision_in, demands_in, dispatch_in, to_schedule
from tasks.solve.microgrid_state import end_state, solver_start, start_state
from tasks.uncertainty.base import Uncertainty

NOTICEABLE_KW = 1e-4
# The keys of a unit that the solver takes as they are.
UNIT_FIGURES = {
    "min_kw",
    "max_kw",
    "cost_per_kwh",
    "cost_per_hour",
    "start_cost",
    "heat_ratio",
    "ramp_kw_per_hour",
}


def build_plant(site: Site, folder: Path) -> solver.Microgrid:
    units = tuple(
        solver.Unit(
            name,
            min_up_hours=unit.min_up.total_seconds() / HOUR,
            min_down_hours=unit.min_down.total_seconds() / HOUR,
            **unit.model_dump(include=UNIT_FIGURES),
        )
        for unit in site.unit
        for name in unit.names
    )
    stores = tuple(
        solver.Store(**store.model_dump(exclude={"initial_kwh"}), holds_heat=holds_heat)
        for holds_heat, kind in ((False, site.battery), (True, site.heat_store))
        for store in kind
    )
    grid, boiler = site.grid, site.boiler
    plant = solver.Microgrid(
        units,
        stores,
        boiler_efficiency=boiler.efficiency if boiler else 1.0,
        boiler_kw=limit(boiler.max_kw) if boiler else 0.0,
        import_kw=limit(grid.max_import_kw) if grid else 0.0,
        export_kw=limit(grid.max_export_kw) if grid else 0.0,
        peak_charge=grid.monthly_peak_charge if grid else 0.0,
        unserved_power_price=site.unserved.power_price,
        unserved_heat_price=site.unserved.heat_price,
    )
    if not grid and plant.unserved_power_price is None:  # an island has nowhere else to turn
        one = np.ones(1)
        return replace(
            plant, unserved_power_price=shortage_price(plant, solver.Conditions(one, one, 0 * one))
        )
    return plant


def solve(problem: Problem, uncertainty: Uncertainty) -> Plan:
    found = _search(problem, uncertainty)
    details: dict[str, Any] = {"rounds": found.rounds} | _shortages(problem, found.dispatch)
    if uncertainty.uses_scenarios:
        details["scenario_costs"] = found.scenario_costs.tolist()
        details["worst_probabilities"] = found.worst_probabilities.tolist()
    return Plan(
        status=OPTIMAL if found.is_optimal else FEASIBLE,
        objective=found.objective,
        bound=found.bound if np.isfinite(found.bound) else None,
        schedule=to_schedule(problem.plant, found.conditions, found.decision, found.dispatch),
        end_state=end_state(problem, found.decision, found.dispatch),
        details=details,
        warnings=_shortage_warnings(problem, found.dispatch, "The plan leaves"),
        programme=found.programme,
    )


def _search(problem: Problem, uncertainty: Uncertainty) -> solver.Plan:
    plant, forecast, settings = problem.plant, uncertainty.forecast, uncertainty.settings
    strategy = solver.Strategy(**problem.method.model_dump(include={"fixed_output", "units_on"}))
    rules = solver_start(plant, problem.start), problem.site.solver.limits(), strategy
    if uncertainty.uses_scenarios:
        plan = (
            solver.plan_benders
            if getattr(settings, "algorithm", "") == "benders"
            else solver.plan_kl
        )
        scenarios = _conditions(problem, forecast.scenarios)
        return plan(
            plant, scenarios, forecast.probabilities, getattr(settings, "radius", 0.0), *rules
        )
    if not uncertainty.upper:
        return solver.plan_known(plant, _conditions(problem, forecast.mean), *rules)
    # No interval can make the sun or the wind draw more than they ever have.
    floor = {
        name: np.minimum(rows.min(axis=0), 0)
        for name, rows in forecast.samples.items()
        if is_renewable(name)
    }
    lower = uncertainty.lower | {
        name: np.maximum(uncertainty.lower[name], floor[name]) for name in floor
    }
    low, high = _conditions(problem, lower), _conditions(problem, uncertainty.upper)
    if settings.kind == "box":
        return solver.plan_box(plant, low, high, *rules)
    budget = limit(settings.price_budget)
    return solver.plan_known(
        plant, replace(high, buy=low.buy, sell=low.sell), *rules, high.buy - low.buy, budget
    )


def audit(problem: Problem, plan: Plan) -> list[str]:
    plant, schedule = problem.plant, plan.schedule
    parts = (
        demands_in(schedule, problem.horizon.hours),
        decision_in(plant, schedule),
        dispatch_in(plant, schedule),
    )
    return solver.audit(plant, *parts, solver_start(plant, problem.start))


def settle(
    problem: Problem, plan: Plan, actuals: Actuals, earlier: Sequence[Earlier]
) -> Settlement:
    plant, conditions = problem.plant, _conditions(problem, actuals)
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
        details=_shortages(problem, dispatch)
        | {"warnings": _shortage_warnings(problem, dispatch, "The actuals left")},
    )


def _conditions(problem: Problem, values: Mapping[str, Floats]) -> solver.Conditions:
    site, horizon = problem.site, problem.horizon
    values = {name: values[name] for name in site.needs()}
    nothing = np.zeros(len(horizon))
    buy, sell = site.grid.prices(horizon, values) if site.grid else (nothing, nothing)
    fuel_price = price_values(site.fuel.price, values, len(horizon)) if site.fuel else nothing
    heat_kw = values.get("heat", nothing)
    return solver.Conditions(
        horizon.hours, values["power"], buy, sell, heat_kw, renewable_kw(values), fuel_price
    )


def _shortages(problem: Problem, dispatch: solver.Dispatch) -> dict[str, float]:
    hours = problem.horizon.hours
    return {
        "unserved_power_kwh": float(dispatch.unserved_power_kw @ hours),
        "unserved_heat_kwh": float(dispatch.unserved_heat_kw @ hours),
    }


def _shortage_warnings(problem: Problem, dispatch: solver.Dispatch, opening: str) -> list[str]:
    return [
        f"{opening} {short @ problem.horizon.hours:,.1f} kWh of {name} unserved, "
        f"first at {problem.horizon.label(int(np.argmax(short > NOTICEABLE_KW)))}."
        for name, short in (
            ("power", dispatch.unserved_power_kw),
            ("heat", dispatch.unserved_heat_kw),
        )
        if (short > NOTICEABLE_KW).any()
    ]
