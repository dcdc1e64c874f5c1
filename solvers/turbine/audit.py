"""Check a schedule against the transition table, sharing no code with the search."""

import numpy as np

from solvers.turbine.plant import Output, Turbine


def audit(turbine: Turbine, output: Output, steps: int, start: str | None = None) -> list[str]:
    """Every way in which the turbine could not follow `output`. Empty for a sound plan."""
    taken = output.transition
    if len(taken) != steps:
        return [f"the schedule has {len(taken)} steps, and the horizon {steps}"]
    if ((taken < 0) | (taken >= len(turbine.steps))).any():
        return ["the schedule uses a transition that is not in the table"]
    violations, fixed_cost = _walk(turbine, taken.tolist(), start)
    for name, scheduled, tabled in (
        ("power", output.power_kw, turbine.power_kw[taken]),
        ("heat", output.heat_kw, turbine.heat_kw[taken]),
        ("fuel", output.fuel_kw, turbine.fuel_kw[taken]),
        ("fixed cost", output.fixed_cost, fixed_cost),
    ):
        violations += [
            f"step {step}: {name} is {scheduled[step]:g}, but the table gives {tabled[step]:g}"
            for step in np.flatnonzero(~np.isclose(scheduled, tabled, rtol=1e-9, atol=1e-9))
        ]
    return violations


def _walk(turbine: Turbine, taken: list[int], state: str | None) -> tuple[list[str], np.ndarray]:
    """Follow the transitions one by one: the breaks found, and the fixed cost due in each step."""
    violations = []
    fixed_cost = np.zeros(len(taken))
    step = 0
    while step < len(taken):
        row = taken[step]
        source, length = turbine.states[turbine.source[row]], int(turbine.steps[row])
        if state not in (None, source):
            violations.append(
                f"step {step}: the move leaves '{source}', but the state is '{state}'"
            )
        if step + length > len(taken):
            violations.append(f"step {step}: the move runs past the end of the horizon")
        elif taken[step : step + length].count(row) != length:
            violations.append(f"step {step}: the move is cut short of its {length} steps")
        fixed_cost[step] = turbine.cost[row]
        state, step = turbine.states[turbine.target[row]], step + length
    return violations, fixed_cost
