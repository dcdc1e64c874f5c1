"""Replay a commitment on the real inflow, as in the paper: each unit may use its whole range."""

from dataclasses import replace

import numpy as np

from solvers.arrays import Floats
from solvers.hydrothermal.plant import Dispatch, Start, System, Week
from solvers.hydrothermal.recourse import Recourse
from solvers.parts import column_of


def settle(system: System, week: Week, is_on: Floats, inflow: Floats, start: Start) -> Dispatch:
    decision = whole_ranges(system, is_on, start)
    return without_reserves(system, week, start).thriftiest(decision, inflow)


def without_reserves(system: System, week: Week, start: Start) -> Recourse:
    """Reserves are not charged for, since they do not limit this dispatch."""
    units = tuple(
        replace(unit, reserve_up_cost=0.0, reserve_down_cost=0.0) for unit in system.units
    )
    return Recourse(replace(system, units=units), week, start)


def whole_ranges(system: System, is_on: Floats, start: Start) -> Floats:
    """The first stage in which each running unit may give anything from its least to its most."""
    was_on = np.array([[status.is_on] for status in start.units], dtype=float)
    change = np.diff(is_on, prepend=was_on)
    room = (column_of(system.units, "max_mw") - column_of(system.units, "min_mw")) * is_on
    return np.array([is_on, change.clip(min=0), (-change).clip(min=0), 0 * room, 0 * room, room])
