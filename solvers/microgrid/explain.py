"""Say why no plan exists, in the plant's own terms."""

import numpy as np

from solvers.errors import InfeasibleError, SolveError
from solvers.highs import Limits, conflict, solve
from solvers.microgrid.first_stage import Fleet, add_first_stage
from solvers.microgrid.plant import UNAVAILABLE, Conditions, Strategy
from solvers.microgrid.second_stage import SecondStage
from solvers.programme import Programme

RULE_PRICE = 0.1
RULES = {
    "reserve": "the spinning reserve is {:.6g} kW short. Lower [reserve], or add a unit",
    "dump_heat": "{:.6g} kW of heat has nowhere to go, and 'dump_heat' is false",
    "spill_unit_power": "{:.6g} kW from the units has nowhere to go, and 'spill_unit_power' is false",
    "charge_from_grid": "a battery needs {:.6g} kW from the grid, and its 'charge_from_grid' is false",
    "export": "a battery must export {:.6g} kW, and its 'export' is false",
}


def explain(
    fleet: Fleet, conditions: Conditions, strategy: Strategy, failed: Programme
) -> InfeasibleError:
    error = _least_shortage(fleet, conditions, strategy)
    error.programme = failed
    return error


def _least_shortage(fleet: Fleet, conditions: Conditions, strategy: Strategy) -> InfeasibleError:
    """Find the least shortage that would allow a plan, and name its worst step."""
    programme = Programme()
    first = add_first_stage(programme, fleet, conditions.hours, strategy, conditions)
    second = SecondStage(programme, fleet, first, conditions)
    emergency = second.add_emergency(1.0, 1.0)
    programme.cost[:] = 0
    programme.charge(*((1.0, columns) for columns in emergency))
    # Where breaking a rule would do as well as a shortage, the rule is the likelier surprise.
    programme.charge(*((RULE_PRICE, columns) for columns in second.excesses.values()))
    try:
        solution = solve(programme, Limits(60, 1e-4))
    except SolveError:
        blocks = dict.fromkeys(name for name, _ in conflict(programme))
        return InfeasibleError(
            f"these limits contradict each other: {', '.join(blocks) or 'unknown'}"
        )
    missing = np.array([solution[columns] for columns in emergency]).round(6)
    for key, columns in second.excesses.items():
        if (excess := solution[columns].max(axis=0)).max() > max(missing.max(), 1e-6):
            return InfeasibleError(f"at step {excess.argmax()}, {RULES[key].format(excess.max())}")
    kind, scenario, step = np.unravel_index(missing.argmax(), missing.shape)
    size = missing[kind, scenario, step]
    where = f"at step {step}" + (f" in scenario {scenario + 1}" if second.shape[0] > 1 else "")
    if kind == 2:
        return InfeasibleError(
            f"a battery must give {size:.6g} kW {where}, and nothing can take it"
        )
    demand = second.given[("power_kw", "heat_kw")[kind]][scenario, step]
    assets = [*fleet.plant.units, *fleet.plant.stores, *fleet.plant.pumps]
    is_out = conditions.of_assets(assets, UNAVAILABLE)[:, step]
    out = [asset.name for asset, flag in zip(assets, is_out, strict=True) if flag]  # type: ignore[attr-defined]
    where += f", with {', '.join(out)} unavailable," if out else ""
    others = int(missing[kind].any(axis=0).sum()) - 1
    return InfeasibleError(
        f"{('power', 'heat')[kind]} {where} is {size:.6g} kW short: demand {demand:.6g}, "
        f"supply at most {demand - size:.6g}{f' ({others} more step(s) are short)' if others else ''}. "
        "Add supply, or give shortage a price under [unserved]"
    )
