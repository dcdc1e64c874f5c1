"""Check a unit's switching by walking through it. It shares nothing with the rows."""

from collections.abc import Container, Iterator, Sequence

import numpy as np

from solvers.arrays import Floats
from solvers.commitment import Committed, Status


def broken_times(
    name: str,
    unit: Committed,
    before: Status,
    is_on: Floats,
    hours: Floats,
    forced: Container[int] = (),
) -> Iterator[str]:
    """A switch in one of the `forced` steps is excused."""
    state, lasted = before.is_on, before.hours
    for step, (now, length) in enumerate(zip(is_on, hours, strict=True)):
        if now not in (0, 1):
            yield f"step {step}: {name} is neither on nor off"
        if bool(now) != state:
            least = unit.min_up_hours if state else unit.min_down_hours
            if lasted < least - 1e-6 and step not in forced:
                yield f"step {step}: {name} was {'on' if state else 'off'} for {lasted:g} h of {least:g}"
            state, lasted = bool(now), 0.0
        lasted += length


def broken_ramps(
    name: str,
    limits: tuple[float, float],
    ramps: tuple[Floats, Floats],
    before: Status,
    is_on: Floats,
    power: Floats,
    slack: float,
    forced: Sequence[int] = (),
) -> Iterator[str]:
    known = np.nan if before.power is None else np.clip(before.power, *limits)
    change = np.diff(power, prepend=known if before.is_on else 0.0)
    change[list(forced)] = 0.0
    switches = np.diff(is_on, prepend=before.is_on) != 0
    up, down = (np.maximum(ramp, limits[0] * switches) for ramp in ramps)
    yield from outside(f"{name}'s ramp", np.nan_to_num(change), -down, up, slack)


def outside(
    what: str, values: Floats, low: Floats | float, high: Floats | float, slack: float
) -> Iterator[str]:
    low = np.broadcast_to(low, values.shape)
    high = np.broadcast_to(high, values.shape)
    for step in np.flatnonzero(~((values >= low - slack) & (values <= high + slack))):
        yield f"step {step}: {what} is {values[step]:g}, outside {low[step]:g} to {high[step]:g}"
