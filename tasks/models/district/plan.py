"""Plan a district's horizon, audit the plan, and test it on random days."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from solvers import district as solver
from solvers.district.pipes import Pipes
from solvers.errors import InfeasibleError
from tasks.horizon import HOUR
from tasks.models.district.schedule import limit_rows, outlook_between, policy_in, to_schedule
from tasks.models.district.state import Problem, State, end_state, solver_start
from tasks.plans import (
    FEASIBLE,
    OPTIMAL,
    Notice,
    Plan,
)
from tasks.uncertainty.base import Uncertainty
from tasks.uncertainty.box import Budget

NOTICEABLE_K = 1e-4


def solve(problem: Problem, uncertainty: Uncertainty) -> Plan[State]:
    plant, outlook = problem.plant, outlook_of(problem, uncertainty)
    limits = problem.site.solver.limits()
    found = solver.plan(plant, outlook, solver_start(problem), limits, problem.method.feedback)
    schedule = to_schedule(plant, found.nominal)
    tubed = [key for key in schedule if key in found.tubes and key[1] in ("power_kw", "stored_kwh")]
    for asset, quantity in tubed:
        (fall, rise), nominal = found.tubes[asset, quantity], schedule[asset, quantity]
        schedule |= {
            (asset, f"{quantity}_low"): nominal - fall,
            (asset, f"{quantity}_high"): nominal + rise,
        }
    for number, name in enumerate(plant.series):
        schedule |= {
            ("forecast", f"{name}{end}"): rows[number]
            for end, rows in (("", outlook.mean), ("_low", outlook.lower), ("_high", outlook.upper))
        }
    details = {
        "controls": [*(unit.name for unit in plant.units), "grid"],
        "stores": [store.name for store in plant.stores],
        "series": list(plant.series),
        "gain": found.policy.gain.tolist(),
        "rule": None if found.policy.rule is None else found.policy.rule.tolist(),
        "budget": None if np.isinf(outlook.budget) else outlook.budget,
        "inherited_c": found.inherited_c,
        "limits": limit_rows(found.limits, tubed),
    }
    return Plan(
        status=OPTIMAL if limits.is_closed(found.objective, found.bound) else FEASIBLE,
        objective=found.objective,
        bound=found.bound,
        schedule=schedule,
        end_state=end_state(problem, found.nominal),
        details=details,
        warnings=_warnings(found, outlook),
        programme=found.programme,
    )


def _warnings(found: solver.Plan, outlook: solver.Outlook) -> list[Notice]:
    texts = []
    if found.inherited_c > NOTICEABLE_K:
        texts.append(f"The plan inherits water that is {found.inherited_c:.2f} K outside a limit.")
    if (outlook.sell > outlook.buy).any():
        texts.append("The plan values exports at the buying price where selling pays more.")
    return [Notice(text) for text in texts]


def audit(problem: Problem, plan: Plan[State]) -> list[str]:
    plant, nothing = problem.plant, np.zeros(len(problem.horizon))
    mean, lower, upper = (
        np.array([plan.schedule["forecast", name + end] for name in plant.series])
        for end in ("", "_low", "_high")
    )
    budget, hours = plan.details["budget"], problem.horizon.step_seconds / HOUR
    outlook = solver.Outlook(
        hours, mean, lower, upper, nothing, nothing, np.inf if budget is None else budget
    )
    inherited = (
        2 * Pipes(plant.network, hours).longest_delay * (plan.details["inherited_c"] > NOTICEABLE_K)
    )
    return solver.audit(plant, policy_in(plant, plan), solver_start(problem), outlook, inherited)


def assess(problem: Problem, plan: Plan[State], uncertainty: Uncertainty) -> dict[str, Any]:
    """Test the plan on random days, and a budget method's other budgets too."""
    plant = problem.plant
    settings = problem.site.monte_carlo
    start = solver_start(problem)
    forecast, outlook = uncertainty.forecast, outlook_of(problem, uncertainty)
    spread = settings.width * np.array([forecast.std[name] for name in plant.series])
    if not settings.samples or not spread.any():
        return {}
    if not uncertainty.upper:
        outlook = replace(
            outlook,
            lower=np.maximum(outlook.mean - spread, outlook.mean.clip(max=0)),
            upper=outlook.mean + spread,
        )

    def test(policy: solver.Policy) -> dict[str, float]:
        return solver.monte_carlo(plant, policy, start, outlook, settings.samples, settings.seed)

    others = []
    for budget in settings.budgets if isinstance(uncertainty.settings, Budget) else ():
        with suppress(InfeasibleError):
            others.append(
                {"budget": budget}
                | test(solver.plan(plant, replace(outlook, budget=budget), start).policy)
            )
    return {"monte_carlo": test(policy_in(plant, plan)), "other_budgets": others}


def outlook_of(problem: Problem, uncertainty: Uncertainty) -> solver.Outlook:
    mean = uncertainty.forecast.mean
    outlook = outlook_between(problem, mean, uncertainty.lower or mean, uncertainty.upper or mean)
    # Neither demand nor sunshine turns negative.
    lower = np.maximum(outlook.lower, outlook.mean.clip(max=0))
    settings = uncertainty.settings
    return replace(
        outlook, lower=lower, budget=settings.budget if isinstance(settings, Budget) else np.inf
    )
