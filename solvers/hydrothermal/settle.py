"""Replay a commitment on the real inflow, as in the paper: each unit may use its whole range."""

from dataclasses import replace

import numpy as np

from solvers.arrays import Floats
from solvers.hydrothermal.plant import Dispatch, Start, System, Week
from solvers.hydrothermal.recourse import Recourse
from solvers.parts import column_of


def settle(system: System, week: Week, is_on: Floats, inflow: Floats, start: Start) -> Dispatch:
    """Reserves are not charged for, since they do not limit this dispatch."""
    units = tuple(
        replace(unit, reserve_up_cost=0.0, reserve_down_cost=0.0) for unit in system.units
    )
    change = np.diff(
        is_on, prepend=np.array([[status.is_on] for status in start.units], dtype=float)
    )
    room = (column_of(units, "max_mw") - column_of(units, "min_mw")) * is_on
    decision = np.array(
        [is_on, change.clip(min=0), (-change).clip(min=0), 0 * room, 0 * room, room]
    )
    return Recourse(replace(system, units=units), week, start).thriftiest(decision, inflow)
