"""Check a schedule against the transition table, sharing no code with the search."""

from itertools import pairwise

import numpy as np

from solvers.arrays import Floats, Integers
from solvers.turbine.plant import Output, Turbine


def audit(turbine: Turbine, output: Output, steps: int, start: str | None = None) -> list[str]:
    """Every way in which the turbine could not follow `output`. Empty for a sound plan."""
    taken = output.transition
    if len(taken) != steps:
        return [f"the schedule has {len(taken)} steps, and the horizon {steps}"]
    if ((taken < 0) | (taken >= len(turbine.steps))).any():
        return ["the schedule uses a transition that is not in the table"]
    violations, fixed_cost = _walk(turbine, taken, start)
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


def _walk(turbine: Turbine, taken: Integers, state: str | None) -> tuple[list[str], Floats]:
    """Follow each run of one transition: the breaks found, and the fixed cost due in each step."""
    violations = []
    fixed_cost = np.zeros(len(taken))
    for first, end in pairwise(np.flatnonzero(np.diff(taken, prepend=-1, append=-1)).tolist()):
        row = taken[first]
        source, target = turbine.states[turbine.source[row]], turbine.states[turbine.target[row]]
        length = turbine.steps[row]
        if state not in (None, source):
            violations.append(_leap(first, source, state))
        if end - first > length and source != target:
            violations.append(_leap(first + length, source, target))
        if part := (end - first) % length:
            fault = f"is cut short of its {length} steps"
            if end == len(taken):
                fault = "runs past the end of the horizon"
            violations.append(f"step {end - part}: the move {fault}")
        fixed_cost[first:end:length] = turbine.cost[row]
        state = target
    return violations, fixed_cost


def _leap(step: int, source: str, state: str | None) -> str:
    return f"step {step}: the move leaves '{source}', but the state is '{state}'"
