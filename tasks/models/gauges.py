"""The parts of a plant's state that can be measured, or given by hand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from tasks.errors import InputError, suggest
from tasks.models.states import LONG_HOURS, UnitState

PEAK = "peak_kw"
SLACK = 0.02  # of its range, by which a level may lie outside it


class Shows(StrEnum):
    LEVEL = "level"
    STATUS = "status"
    PEAK = "peak"


@dataclass(frozen=True)
class Gauge:
    shows: Shows
    initial_key: str  # that sets it when there is no earlier plan
    path: tuple[str, str] | None = None  # the schedule's column that follows it
    most: float = float("inf")  # what 100% is


@dataclass(frozen=True)
class Known:
    """Values by gauge, at a horizon's start. A status is 1 or 0."""

    values: dict[str, float] = field(default_factory=dict)
    hours: dict[str, float] = field(default_factory=dict)  # for which a status has held, if known


def parse_state(assignments: Sequence[str], gauges: Mapping[str, Gauge]) -> dict[str, float]:
    values = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.rpartition("="))
        if not equals:
            raise InputError(
                f"--state '{assignment}' needs a name and a value. Write it like battery=120."
            )
        if name not in gauges:
            raise InputError(f"--state: the plant has no '{name}' to set. {suggest(name, gauges)}")
        values[name] = _value(name, text, gauges[name])
    return values


def _value(name: str, text: str, gauge: Gauge) -> float:
    if gauge.shows is Shows.STATUS:
        if text.lower() not in ("on", "off"):
            raise InputError(f"--state {name}: give on or off, not '{text}'.")
        return float(text.lower() == "on")
    try:
        is_share = text.endswith("%") and gauge.shows is Shows.LEVEL
        value = float(text[:-1]) / 100 * gauge.most if is_share else float(text)
    except ValueError:
        raise InputError(
            f"--state {name}: '{text}' is not a number. Give it without a unit."
        ) from None
    if not (0 <= value <= (1 + SLACK) * gauge.most and value < float("inf")):
        allowed = f"from 0 to {gauge.most:g}" if gauge.shows is Shows.LEVEL else "0 or more"
        raise InputError(f"--state {name}: {text} is out of range. It must be {allowed}.")
    return min(value, gauge.most)


def with_levels(levels: Mapping[str, float], known: Known) -> dict[str, float]:
    return {name: known.values.get(name, level) for name, level in levels.items()}


def with_statuses(units: Mapping[str, UnitState], known: Known) -> dict[str, UnitState]:
    """A unit that is not as expected may switch at once, unless its series shows for how long."""
    found = dict(units)
    for name, unit in units.items():
        if name in known.values and known.values[name] != unit["is_on"]:
            hours = known.hours.get(name, LONG_HOURS)
            found[name] = UnitState(is_on=not unit["is_on"], hours=hours, power=None)
    return found
