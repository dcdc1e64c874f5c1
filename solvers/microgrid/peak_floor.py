"""The import that a day's plan should count as paid for.

One day's savings never cover a month's charge, so a plan that sees only its day holds down a peak
that the month will pass anyway, and pays for holding it every day.
"""

from collections.abc import Sequence

import numpy as np

from solvers.highs import Solution, solve
from solvers.microgrid.foresight import Foresight
from solvers.microgrid.plant import Conditions, Microgrid, Start
from solvers.microgrid.settle import shortage_prices
from solvers.programme import Programme

NOTICEABLE = 1e-6
ROUND_UP_FROM = (1e-3, 0.5, 1 - 1e-3)  # the share of a unit from which it counts as on


def peak_floor(
    plant: Microgrid, today: Conditions, recent: Sequence[Conditions], days_left: int, start: Start
) -> float:
    """The peak with the least charge plus cost of holding it, today and on `days_left` more days.

    The `recent` days stand in for those, or today does if there are none.
    """
    if not days_left:
        return start.peak_kw
    plant = plant.without_unit_memory()
    programme, stand_ins = Programme(), list(recent[-days_left:]) or [today]
    peak = programme.variables("peak", 1, start.peak_kw, cost=plant.peak_charge)
    later = Conditions.joined(stand_ins)
    prices = shortage_prices(plant, Conditions.joined([today, later]), float(today.hours.min()))
    blocks = [Foresight(programme, plant, each, start, prices) for each in (today, later)]
    for block in blocks:
        block.keep_import_under(np.arange(len(block.hours)), peak, 0.0)
    _repeat(blocks[1], days_left / len(stand_ins))
    solution = solve(programme, relax=True)
    if any(_holds_with_part_of_a_unit(block, solution, solution[peak][0]) for block in blocks):
        # An estimate is not worth an integer search over two weeks, which can take minutes.
        on = np.concatenate([block.first.commitment.on.ravel() for block in blocks])
        roundings = (np.floor(solution[on] + 1 - share) for share in ROUND_UP_FROM)
        tries = [solve(programme, fixed=[(on, whole)], relax=True) for whole in roundings]
        solution = min(tries, key=lambda each: each.objective)
    return float(solution[peak][0])


def _repeat(block: Foresight, times: float) -> None:
    """A stretch that comes again must leave its stores as it found them."""
    block.programme.cost[block.columns] *= times
    level = block.free_the_start(0.0, block.fleet.store_column("capacity_kwh")[:, 0])
    last = block.energy.stored[:, -1]
    block.programme.rows("repeating", len(level), (1, last), (-1, level), lower=0)


def _holds_with_part_of_a_unit(block: Foresight, solution: Solution, peak_kw: float) -> bool:
    """The relaxation then understates what holding the peak costs."""
    on = solution[block.first.commitment.on]
    is_partly_on = (np.abs(on - on.round()) > NOTICEABLE).any(axis=0)
    return bool((is_partly_on & (solution[block.second.bought[0]] > peak_kw - NOTICEABLE)).any())
