"""Replay a district plan on the actuals."""

from solvers import district as solver
from tasks.measured import Measured
from tasks.models.district.schedule import outlook_between, policy_in, to_schedule
from tasks.models.district.state import Problem, State, end_state, solver_start
from tasks.plans import (
    Plan,
    Settlement,
    SettlementDetails,
)


def settle(problem: Problem, plan: Plan[State], measured: Measured) -> Settlement[State]:
    actuals = measured.by_step
    plant = problem.plant
    seen = solver.settle(
        plant,
        policy_in(plant, plan),
        solver_start(problem),
        outlook_between(problem, actuals, actuals, actuals),
    )
    values = {key: rows[:, 0] for key, rows in seen.values.items()}
    first = sorted((steps[0], " ".join(key)) for key, steps in seen.broken.items())[:1]
    warnings = [
        f"The actuals broke {len(seen.broken)} limit(s), first {name} at {problem.horizon.label(step)}."
        for step, name in first
    ]
    return Settlement(
        float(seen.cost[0]),
        int(seen.violations[0]),
        to_schedule(plant, values),
        end_state(problem, values),
        SettlementDetails(warnings),
    )
