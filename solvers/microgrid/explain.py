"""Say why no plan exists, in the plant's own terms."""

import numpy as np

from solvers.errors import InfeasibleError, SolveError
from solvers.highs import Limits, conflict, solve
from solvers.microgrid.first_stage import Fleet, add_first_stage
from solvers.microgrid.plant import Conditions, Strategy
from solvers.microgrid.second_stage import SecondStage
from solvers.programme import Programme


def explain(
    fleet: Fleet, conditions: Conditions, strategy: Strategy, failed: Programme
) -> InfeasibleError:
    error = _least_shortage(fleet, conditions, strategy)
    error.programme = failed
    return error


def _least_shortage(fleet: Fleet, conditions: Conditions, strategy: Strategy) -> InfeasibleError:
    """Find the least shortage that would allow a plan, and name its worst step."""
    programme = Programme()
    first = add_first_stage(programme, fleet, conditions.hours, strategy)
    second = SecondStage(programme, fleet, first, conditions)
    emergency = second.add_emergency(1.0, 1.0)
    programme.cost[:] = 0
    programme.charge(*((1.0, columns) for columns in emergency))
    try:
        solution = solve(programme, Limits(60, 1e-4))
    except SolveError:
        blocks = dict.fromkeys(name for name, _ in conflict(programme))
        return InfeasibleError(
            f"these limits contradict each other: {', '.join(blocks) or 'unknown'}"
        )
    missing = np.array([solution[columns] for columns in emergency]).round(6)
    kind, scenario, step = np.unravel_index(missing.argmax(), missing.shape)
    size = missing[kind, scenario, step]
    where = f"at step {step}" + (f" in scenario {scenario + 1}" if second.shape[0] > 1 else "")
    if kind == 2:
        return InfeasibleError(
            f"a battery must give {size:.6g} kW {where}, and nothing can take it"
        )
    demand = second.given[("power_kw", "heat_kw")[kind]][scenario, step]
    others = int(missing[kind].any(axis=0).sum()) - 1
    return InfeasibleError(
        f"{('power', 'heat')[kind]} {where} is {size:.6g} kW short: demand {demand:.6g}, "
        f"supply at most {demand - size:.6g}{f' ({others} more step(s) are short)' if others else ''}. "
        "Add supply, or give shortage a price under [unserved]"
    )
