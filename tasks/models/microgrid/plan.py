"""Plan a microgrid's horizon, and audit the plan."""

from dataclasses import replace
from typing import Any

import numpy as np

from solvers import microgrid as solver
from tasks.forecast.demand import is_renewable
from tasks.models.microgrid.schedule import (
    conditions_of,
    decision_in,
    demands_in,
    dispatch_in,
    shortage_warnings,
    shortages,
    to_schedule,
)
from tasks.models.microgrid.state import Problem, State, end_state, solver_start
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
    found = _search(problem, uncertainty)
    details: dict[str, Any] = {"rounds": found.rounds} | shortages(problem, found.dispatch)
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
        warnings=list(map(Notice, shortage_warnings(problem, found.dispatch, "The plan leaves"))),
        programme=found.programme,
    )


def _search(problem: Problem, uncertainty: Uncertainty) -> solver.Plan:
    plant, forecast, settings = problem.plant, uncertainty.forecast, uncertainty.settings
    strategy = solver.Strategy(problem.method.fixed_output, problem.method.units_on)
    rules = solver_start(plant, problem.start), problem.site.solver.limits(), strategy
    if uncertainty.uses_scenarios:
        ball = settings if isinstance(settings, Kl) else Kl(kind="kl", radius=0)
        plan = solver.plan_benders if ball.algorithm == "benders" else solver.plan_kl
        scenarios = conditions_of(problem, forecast.scenarios)
        return plan(plant, scenarios, forecast.probabilities, ball.radius, *rules)
    if not uncertainty.upper:
        return solver.plan_known(plant, conditions_of(problem, forecast.mean), *rules)
    # No interval can make the sun or the wind draw more than they ever have.
    floor = {
        name: np.minimum(rows.min(axis=0), 0)
        for name, rows in forecast.samples.items()
        if is_renewable(name)
    }
    lower = uncertainty.lower | {
        name: np.maximum(uncertainty.lower[name], floor[name]) for name in floor
    }
    low, high = conditions_of(problem, lower), conditions_of(problem, uncertainty.upper)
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
