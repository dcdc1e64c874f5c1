"""The unit-commitment rows that the microgrid and the hydrothermal models share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from solvers.arrays import Flags, Floats, Integers
from solvers.programme import ABSENT, Programme, at_first_step, shifted

SLACK_HOURS = 1e-7


@dataclass(frozen=True)
class Status:
    """A unit at the edge of a horizon. The default is off for long enough to start at once."""

    is_on: bool = False
    hours: float = np.inf  # for how long
    power: float | None = None  # in the model's own unit


class Committed(Protocol):
    @property
    def min_up_hours(self) -> float: ...
    @property
    def min_down_hours(self) -> float: ...


@dataclass(frozen=True)
class Commitment:
    """Columns, by [group, step]: how many units of each group are on, start and stop."""

    on: Integers
    start: Integers
    stop: Integers


def add_commitment(
    programme: Programme,
    units: Sequence[Committed],
    statuses: Sequence[Sequence[Status]],
    hours: Floats,
) -> Commitment:
    """Commit each group of identical units with one integer, which leaves no symmetry to search."""
    shape = len(units), len(hours)
    counts = np.array([len(group) for group in statuses]).reshape(-1, 1)
    on = programme.variables("on", shape, upper=counts, integer=True)
    start, stop = (programme.variables(name, shape, upper=counts) for name in ("start", "stop"))
    were_on = at_first_step(
        [sum(status.is_on for status in group) for group in statuses], len(hours)
    )
    # Yurdakul (2), Dashti (1b)
    programme.equal(
        "switching", shape, (1, on), (-1, shifted(on)), (-1, start), (1, stop), to=were_on
    )
    up = programme.rows(
        "minimum up time", shape, (-1, on), upper=-held(units, statuses, hours, True)
    )
    free = counts - held(units, statuses, hours, False)
    down = programme.rows("minimum down time", shape, (1, on), upper=free)
    # Yurdakul (3) and (4), in the tighter form of Rajan and Takriti
    for group, unit in enumerate(units):
        programme.add(up[group], (1, _recent(start[group], hours, unit.min_up_hours)))
        programme.add(down[group], (1, _recent(stop[group], hours, unit.min_down_hours)))
    return Commitment(on, start, stop)


def held(
    units: Sequence[Committed], statuses: Sequence[Sequence[Status]], hours: Floats, is_on: bool
) -> Floats:
    """By [group, step]: how many units must still stay on, or off, from before the horizon."""
    elapsed = np.cumsum(hours) - hours
    counts = np.zeros((len(units), len(hours)))
    for row, unit, group in zip(counts, units, statuses, strict=True):
        least = unit.min_up_hours if is_on else unit.min_down_hours
        for status in group:
            row += (status.is_on == is_on) & (status.hours + elapsed < least - SLACK_HOURS)
    return counts


def _recent(columns: Integers, hours: Floats, window_hours: float) -> Integers:
    """By [lag, step]: the switches that still bind in each step."""
    elapsed = np.cumsum(hours) - hours
    lags = min(len(hours), int(window_hours / hours.min()) + 1)
    earlier = np.arange(len(hours)) - np.arange(lags)[:, None]
    binds = elapsed - elapsed[earlier] < max(window_hours - SLACK_HOURS, SLACK_HOURS)
    return np.where((earlier >= 0) & binds, columns[earlier], ABSENT)


def add_ramps(
    programme: Programme,
    above: Integers,
    commitment: Commitment,
    group: int,
    limits: tuple[float, float],
    ramps: tuple[Floats, Floats],
    before: Status,
) -> None:
    """Limit each step's rise and fall of one unit, whose output above its minimum is `above`.

    It may start at, and stop from, the greater of its minimum and one step's ramp.
    """
    on, start, stop = commitment.on[group], commitment.start[group], commitment.stop[group]
    least, most = limits
    up, down = ramps
    # The output before the horizon is a constant, so it goes into the first step's limits.
    rise, fall = np.zeros((2, len(on)))
    if before.is_on and before.power is None:
        rise[0] = np.inf
    elif before.is_on:
        rise[0] = np.clip(before.power or 0.0, least, most) - least
        fall[0] = -rise[0]
    if up.min() < most:
        terms = (1, above), (-1, shifted(above)), (-up, on), (np.minimum(up, least), start)
        programme.rows("ramp up", above.shape, *terms, upper=rise)
    if down.min() < most:
        terms = (
            (-1, above),
            (1, shifted(above)),
            (-down, on),
            (np.minimum(down, least) - down, stop),
        )
        programme.rows("ramp down", above.shape, *terms, upper=fall)


def assign(counts: Floats, statuses: Sequence[Status]) -> Flags:
    """By [unit, step]: which units of a group are on. Whichever has waited longest switches."""
    queue = sorted(range(len(statuses)), key=lambda unit: -statuses[unit].hours)
    is_on = [status.is_on for status in statuses]
    steps = []
    for count in counts.round():
        while sum(is_on) != count:
            is_stop = sum(is_on) > count
            unit = next(each for each in queue if is_on[each] == is_stop)
            is_on[unit] = not is_on[unit]
            queue.append(queue.pop(queue.index(unit)))
        steps.append(list(is_on))
    return np.array(steps).T


def keeping_times(wanted: Flags, unit: Committed, before: Status, hours: Floats) -> Flags:
    """The nearest thing to `wanted` that one unit can do. Where it cannot rest in time, it stays on."""
    elapsed = np.cumsum(hours)
    is_on = before.is_on
    lasted = before.hours
    steps = []
    for step, length in enumerate(hours):
        if is_on:
            rest_hours = max(unit.min_down_hours, length)
            would_rest = elapsed[step:] - elapsed[step] < rest_hours - SLACK_HOURS
            may_switch = lasted >= unit.min_up_hours - SLACK_HOURS
            wants_to = not wanted[step:][would_rest].any()
        else:
            may_switch = lasted >= unit.min_down_hours - SLACK_HOURS
            wants_to = wanted[step]
        if may_switch and wants_to:
            is_on, lasted = not is_on, 0.0
        lasted += length
        steps.append(is_on)
    return np.array(steps)


def final_status(is_on: Flags, power: Floats, hours: Floats, before: Status) -> Status:
    """Where one unit stands at the end of a horizon."""
    changes = np.flatnonzero(np.diff(is_on.astype(int), prepend=int(before.is_on)))
    lasted = hours[changes[-1] :].sum() if len(changes) else hours.sum() + before.hours
    return Status(bool(is_on[-1]), float(lasted), float(power[-1]))
