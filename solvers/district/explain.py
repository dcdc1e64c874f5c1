"""Say which limit leaves no room, when, and how much narrower the uncertainty would have to be."""

from copy import deepcopy

import numpy as np

from solvers.district.formulation import Formulation
from solvers.errors import InfeasibleError
from solvers.highs import solve


def explain(model: Formulation, is_tightened: bool) -> InfeasibleError:
    error = InfeasibleError(
        _reason(model)
        if is_tightened
        else "no such decision rule keeps every limit. Narrow the set"
    )
    error.programme = model.programme
    return error


def _reason(model: Formulation) -> str:
    """Tubes grow in proportion to the intervals, so the largest share that fits is one more LP."""
    programme = deepcopy(model.programme)
    programme.cost[:], programme.basis = 0, None
    programme.cost[model.share], programme.lower[model.share] = -1, 0
    try:
        solution = solve(programme)
    except InfeasibleError:
        return _shortfall(model)
    tubes, share = model.feedback.tubes(solution), solution[model.share][0]
    blame = {
        (q, side): np.abs(solution.duals[rows] * tubes[side > 0][q])
        for (q, side), rows in model.limit_rows.items()
    }
    limit = max(blame, key=lambda each: blame[each].sum())
    return (
        f"tightening leaves no room at {_name(model, *limit)} at step {blame[limit].argmax()}. "
        f"The uncertainty would have to be {np.ceil(1000 * (1 - share)) / 10:g}% narrower"
    )


def _shortfall(model: Formulation) -> str:
    programme = deepcopy(model.programme)
    programme.cost[:], programme.basis = 0, None
    programme.lower[model.share] = programme.upper[model.share] = 0
    excess = {}
    for (quantity, side), rows in model.limit_rows.items():
        # Blame the networks' limits before the machines', which are the harder to change.
        weight = (1e3 if quantity < model.linear.temperatures[0] else 1) / model.linear.scale[
            quantity
        ]
        excess[quantity, side] = programme.variables("excess", len(rows), cost=weight)
        programme.add(rows, (-1, excess[quantity, side]))
    solution = solve(programme)
    limit = max(excess, key=lambda each: solution[excess[each]].max() / model.linear.scale[each[0]])
    missed = solution[excess[limit]]
    return f"even without uncertainty, {_name(model, *limit)} is missed by {missed.max():.4g} at step {missed.argmax()}"


def _name(model: Formulation, quantity: int, side: int) -> str:
    asset, what = model.linear.keys[quantity]
    limit = model.linear.limit(quantity, side)
    return f"the {'upper' if side > 0 else 'lower'} limit of {asset} {what} ({limit:g})"
