"""Support functions in closed form: how far a set of errors can move each quantity."""

import numpy as np
from numba import njit

from solvers.arrays import Floats


def reach(
    response: Floats, below: Floats, above: Floats, budget: float = np.inf
) -> tuple[Floats, Floats]:
    """By [quantity, step]: the greatest fall and rise, (58) and (63).

    `response` is by [quantity, cause, lag]. Each cause's error lies from `below` to `above`, by
    [cause, step]. The interval's midpoint is added to the norm, where the paper misprints it.
    """
    half = np.ascontiguousarray((above - below) / 2)
    middle = np.ascontiguousarray((above + below) / 2)
    spread, shift = _norms(
        np.ascontiguousarray(response), half, middle, float(min(budget, half.shape[1]))
    )
    return spread - shift, spread + shift


@njit(cache=True, nogil=True)
def _norms(response: Floats, half: Floats, middle: Floats, budget: float) -> tuple[Floats, Floats]:
    """The sum of the floor(budget) largest terms and a fraction of the next, and the midpoints' effect."""
    quantities, causes, steps = response.shape
    spread, shift = np.zeros((quantities, steps)), np.zeros((quantities, steps))
    whole = int(budget)
    largest = np.zeros(whole + 1)
    for quantity, cause in np.ndindex(quantities, causes):
        effect = response[quantity, cause]
        lags = steps
        while lags and effect[lags - 1] == 0:
            lags -= 1
        for step in range(steps):
            count = min(lags, step + 1)
            total = 0.0
            moved = 0.0
            is_limited = count > whole
            if is_limited:
                largest[:] = 0.0
            for lag in range(count):
                size = abs(effect[lag]) * half[cause, step - lag]
                total += size
                moved += effect[lag] * middle[cause, step - lag]
                if is_limited and size > largest[whole]:
                    _insert(largest, size)
            if is_limited:
                total = largest[:whole].sum() + (budget - whole) * largest[whole]
            spread[quantity, step] += total
            shift[quantity, step] += moved
    return spread, shift


@njit(cache=True, nogil=True)
def _insert(descending: Floats, value: float) -> None:
    place = len(descending) - 1
    while place and descending[place - 1] < value:
        descending[place] = descending[place - 1]
        place -= 1
    descending[place] = value
