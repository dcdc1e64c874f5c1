"""Turbine hours that the worst inflow has no water for, but a likely one does."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.commitment import keeping_times
from solvers.hydrothermal.plant import Dispatch, Start, System, Week
from solvers.hydrothermal.settle import whole_ranges, without_reserves

LEAST_LOSS = 1e-9  # a pause that is free to fill ranks first


class Filling(NamedTuple):
    """A commitment with one pause of one turbine taken out."""

    is_on: Floats
    gain: float  # under the likely inflow
    loss: float  # under the worst


def worthwhile_fillings(
    system: System, week: Week, start: Start, worst: Dispatch, likely: Floats
) -> list[Filling]:
    """Those that gain anything, with the most gain for their loss first.

    The slopes are taken with every pause filled, since a stopped turbine has none. Cost is convex
    in the commitment, so they understate each gain and overstate each loss.
    """
    commitments = list(_with_a_pause_filled(system, week, start, worst.is_on))
    if not commitments:
        return []
    recourse = without_reserves(system, week, start)
    all_filled = whole_ranges(system, np.max(commitments, axis=0), start)
    likely_slopes = recourse.cost(all_filled, likely).by_decision
    worst_slopes = recourse.cost(all_filled, worst.inflow_m3s).by_decision
    unfilled, found = whole_ranges(system, worst.is_on, start), []
    for is_on in commitments:
        change = whole_ranges(system, is_on, start) - unfilled
        gain, loss = -np.vdot(likely_slopes, change), np.vdot(worst_slopes, change)
        if gain > 0:
            found.append(Filling(is_on, float(gain), max(float(loss), LEAST_LOSS)))
    return sorted(found, key=lambda filling: -filling.gain / filling.loss)


def affordable(fillings: list[Filling], allowance: float) -> list[Floats]:
    """The commitments of the best fillings whose losses add up to no more than the allowance."""
    chosen = []
    for filling in fillings:
        if filling.loss <= allowance:
            chosen.append(filling.is_on)
            allowance -= filling.loss
    return chosen


def _with_a_pause_filled(
    system: System, week: Week, start: Start, is_on: Floats
) -> Iterator[Floats]:
    for number, (unit, before) in enumerate(zip(system.units, start.units, strict=True)):
        if unit.reservoir is None:
            continue
        edges = np.flatnonzero(np.diff(np.r_[1, is_on[number], 1]))
        for first, end in edges.reshape(-1, 2):
            filled = is_on.astype(float)
            filled[number, first:end] = 1
            filled[number] = keeping_times(filled[number] > 0, unit, before, week.hours)
            yield filled
