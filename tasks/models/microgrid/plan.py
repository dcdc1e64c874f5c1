"""Plan a microgrid's horizon, and audit the plan."""

from dataclasses import replace
from typing import Any

import numpy as np

from solvers import microgrid as solver
from tasks.forecast.demand import is_renewable
from tasks.models.microgrid.peak import floor_kw
from tasks.models.microgrid.schedule import (
    IMPORT_CAP,
    conditions_of,
    decision_in,
    demands_in,
    dispatch_in,
    shortage_warnings,
    shortages,
    to_schedule,
)
from tasks.models.microgrid.state import Problem, State, planned_end, solver_start
from tasks.plans import (
    FEASIBLE,
    OPTIMAL,
    Notice,
    Plan,
)
from tasks.site.equipment import limit
from tasks.uncertainty.base import Uncertainty
from tasks.uncertainty.divergence import Kl, KlChance


def solve(problem: Problem, uncertainty: Uncertainty) -> Plan[State]:
    plant, start = problem.plant, solver_start(problem.plant, problem.start)
    floor = floor_kw(problem, uncertainty.forecast)
    found = _search(problem, uncertainty, replace(start, peak_kw=floor))
    schedule = to_schedule(plant, found.conditions, found.decision, found.dispatch)
    # The search took import up to the floor as paid for, but the day that first draws it pays.
    peak_kw = float(found.dispatch.import_kw.max())
    owed = plant.peak_charge * max(min(peak_kw, floor) - start.peak_kw, 0.0)
    if plant.peak_charge:
        schedule[IMPORT_CAP] = np.full(len(problem.horizon), max(floor, peak_kw))
    if found.programme:
        found.programme.offset += owed
    details: dict[str, Any] = {"rounds": found.rounds} | shortages(problem, found.dispatch)
    if uncertainty.uses_scenarios:
        details["scenario_costs"] = (found.scenario_costs + owed).tolist()
        details["worst_probabilities"] = found.worst_probabilities.tolist()
    return Plan(
        status=OPTIMAL if found.is_optimal else FEASIBLE,
        objective=found.objective + owed,
        bound=found.bound + owed if np.isfinite(found.bound) else None,
        schedule=schedule,
        end_state=planned_end(problem, found.decision, found.dispatch),
        details=details,
        warnings=list(map(Notice, shortage_warnings(problem, found.dispatch, "The plan leaves"))),
        programme=found.programme,
    )


def _search(problem: Problem, uncertainty: Uncertainty, start: solver.Start) -> solver.Plan:
    plant, forecast, settings = problem.plant, uncertainty.forecast, uncertainty.settings
    strategy = solver.Strategy(problem.method.fixed_output, problem.method.units_on)
    rules = start, problem.site.solver.limits(), strategy
    if uncertainty.uses_scenarios:
        ball = settings if isinstance(settings, Kl) else Kl(kind="kl", radius=0)
        plan = solver.plan_benders if ball.algorithm == "benders" else solver.plan_kl
        scenarios = conditions_of(problem.site, problem.horizon, forecast.scenarios)
        return plan(plant, scenarios, forecast.probabilities, ball.radius, *rules)
    if not uncertainty.upper:
        return solver.plan_known(
            plant, conditions_of(problem.site, problem.horizon, forecast.mean), *rules
        )
    # No interval can make the sun or the wind draw more than they ever have.
    floor = {
        name: np.minimum(rows.min(axis=0), 0)
        for name, rows in forecast.samples.items()
        if is_renewable(name)
    }
    lower = uncertainty.lower | {
        name: np.maximum(uncertainty.lower[name], floor[name]) for name in floor
    }
    low, high = (
        conditions_of(problem.site, problem.horizon, lower),
        conditions_of(problem.site, problem.horizon, uncertainty.upper),
    )
    if not isinstance(settings, KlChance):
        return solver.plan_box(plant, low, high, *rules)
    budget = limit(settings.price_budget)
    return solver.plan_known(
        plant, replace(high, buy=low.buy, sell=low.sell), *rules, high.buy - low.buy, budget
    )


def audit(problem: Problem, plan: Plan[State]) -> list[str]:
    plant, schedule = problem.plant, plan.schedule
    parts = (
        demands_in(schedule, problem.horizon.hours),
        decision_in(plant, schedule),
        dispatch_in(plant, schedule),
    )
    return solver.audit(plant, *parts, solver_start(plant, problem.start))
