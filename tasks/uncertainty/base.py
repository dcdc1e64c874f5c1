"""What an uncertainty set is, and what it returns."""

from dataclasses import dataclass, field
from typing import Any

from solvers.arrays import Floats
from tasks.forecast.base import Forecast
from tasks.site.fields import Section


@dataclass(frozen=True)
class Uncertainty:
    """What a plan must allow for, over the horizon's steps."""

    settings: Any  # the `UncertaintySet` that built it
    forecast: Forecast
    lower: dict[str, Floats] = field(default_factory=dict)
    upper: dict[str, Floats] = field(default_factory=dict)
    uses_scenarios: bool = False
    inflows: Any = None  # for the hydrothermal model: the series, and their `InflowSet`


class UncertaintySet(Section):
    """The settings of a kind of set. A new kind adds its keys and `build`."""

    kind: str
    """The kind of set."""

    @property
    def error_days(self) -> int:
        """On how many past days the forecaster must be tested for this set."""
        return 0

    def build(self, forecast: Forecast) -> Uncertainty:
        raise NotImplementedError
