"""Plan a turbine's horizon, and audit the plan."""

from solvers import turbine as solver
from tasks.models.turbine.schedule import conditions_of, flows_of, output_in
from tasks.models.turbine.state import Problem, State
from tasks.plans import (
    FEASIBLE,
    OPTIMAL,
    Notice,
    Plan,
    Subject,
)
from tasks.uncertainty.base import Uncertainty
from tasks.uncertainty.box import Spike


def solve(problem: Problem, uncertainty: Uncertainty) -> Plan[State]:
    plant, settings = problem.plant, uncertainty.settings
    found = _search(problem, uncertainty)
    output = found.output(plant)
    schedule = {("turbine", name): values.astype(float) for name, values in vars(output).items()}
    for name, set_points in (("speed_krpm", plant.speed_krpm), ("valve_pct", plant.valve_pct)):
        if set_points is not None:
            schedule["turbine", name] = set_points[output.transition]
    planned = solver.settle(
        output,
        conditions_of(problem.site, problem.horizon, uncertainty.forecast.mean),
        plant.boiler_efficiency,
    )
    warnings = []
    if isinstance(settings, Spike):
        high = conditions_of(problem.site, problem.horizon, uncertainty.upper)
        low = conditions_of(problem.site, problem.horizon, uncertainty.lower)
        if count := int((low.sell > high.buy).sum()):
            text = (
                f"Selling pays more than buying in {count} step(s), so the spike objective is "
                "a safe ceiling on the worst case, not the worst case itself."
            )
            warnings.append(Notice(text, Subject.INPUTS))
    return Plan(
        status=OPTIMAL if found.bound >= found.objective else FEASIBLE,
        objective=found.objective,
        bound=found.bound,
        schedule=schedule | flows_of(planned),
        end_state={"state": plant.states[plant.target[found.path[-1]]]},
        details={"passes": found.passes, "set_points": solver.set_points(plant, found.path)},
        warnings=warnings,
    )


def _search(problem: Problem, uncertainty: Uncertainty) -> solver.Plan:
    plant, start = problem.plant, problem.start["state"]
    forecast, settings = uncertainty.forecast, uncertainty.settings
    if uncertainty.uses_scenarios:
        scenarios = conditions_of(problem.site, problem.horizon, forecast.scenarios)
        return solver.plan_expected(plant, scenarios, forecast.probabilities, start)
    low = conditions_of(problem.site, problem.horizon, uncertainty.lower or forecast.mean)
    high = conditions_of(problem.site, problem.horizon, uncertainty.upper or forecast.mean)
    if not isinstance(settings, Spike):
        return solver.plan_box(plant, low, high, start)
    std = conditions_of(problem.site, problem.horizon, forecast.std)
    power_kw, heat_kw = settings.spike * std.power_kw, settings.spike * std.heat_kw
    return solver.plan_spike(
        plant, low, high, power_kw, heat_kw, start, settings.algorithm, settings.tolerance
    )


def audit(problem: Problem, plan: Plan[State]) -> list[str]:
    output = output_in(plan.schedule)
    return solver.audit(problem.plant, output, len(problem.horizon), problem.start["state"])
