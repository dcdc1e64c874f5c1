"""Say which limit leaves no room, when, and how much narrower the uncertainty would have to be."""

from copy import copy, deepcopy

import numpy as np

from solvers.district.formulation import Formulation
from solvers.errors import InfeasibleError
from solvers.highs import solve
from solvers.programme import Programme

MACHINE_WEIGHT = 1e3  # a network's limit is blamed before a machine's, which is harder to change


def explain(model: Formulation, is_tightened: bool) -> InfeasibleError:
    if is_tightened:
        error = InfeasibleError(_reason(model))
    else:
        error = InfeasibleError("no such decision rule keeps every limit. Narrow the set")
    error.programme = model.programme
    return error


def _reason(model: Formulation) -> str:
    """Tubes grow in proportion to the intervals, so the largest share that fits is one more LP."""
    programme = _without_costs(model.programme)
    programme.cost[model.share] = -1
    programme.lower[model.share] = 0
    try:
        solution = solve(programme)
    except InfeasibleError:
        return _shortfall(model)
    tubes = model.feedback.tubes(solution)
    blame = {
        (quantity, side): np.abs(solution.duals[rows] * tubes[side > 0][quantity])
        for (quantity, side), rows in model.limit_rows.items()
    }
    limit = max(blame, key=lambda each: blame[each].sum())
    share = solution[model.share][0]
    narrower_pct = np.ceil(1000 * (1 - share)) / 10  # rounded up, so that it is enough
    return (
        f"tightening leaves no room at {_name(model, *limit)} at step {blame[limit].argmax()}. "
        f"The uncertainty would have to be {narrower_pct:g}% narrower"
    )


def _shortfall(model: Formulation) -> str:
    """With no uncertainty at all, let every limit give way, and name the one that gives most."""
    programme, scale = _without_costs(model.programme), model.linear.scale
    programme.lower[model.share] = programme.upper[model.share] = 0
    excess = {}
    for (quantity, side), rows in model.limit_rows.items():
        is_machine = quantity < model.linear.temperatures[0]
        price = (MACHINE_WEIGHT if is_machine else 1) / scale[quantity]
        excess[quantity, side] = programme.variables("excess", len(rows), cost=price)
        programme.add(rows, (-1, excess[quantity, side]))
    solution = solve(programme)
    limit = max(excess, key=lambda each: solution[excess[each]].max() / scale[each[0]])
    missed = solution[excess[limit]]
    return (
        f"even without uncertainty, {_name(model, *limit)} is missed by {missed.max():.4g} "
        f"at step {missed.argmax()}"
    )


def _without_costs(programme: Programme) -> Programme:
    cold = copy(programme)
    cold.basis = None  # HiGHS's own objects cannot be copied
    cold.cost = np.zeros_like(programme.cost)
    return deepcopy(cold)


def _name(model: Formulation, quantity: int, side: int) -> str:
    asset, what = model.linear.keys[quantity]
    limit = model.linear.limit(quantity, side)
    return f"the {'upper' if side > 0 else 'lower'} limit of {asset} {what} ({limit:g})"
