"""What an uncertainty set is, and what it returns."""

from dataclasses import dataclass, field

from solvers.arrays import Floats
from tasks.forecast.base import Forecast
from tasks.site.kinds import SetKeys
from tasks.site.schema import Method


@dataclass(frozen=True)
class Uncertainty:
    """What a plan must allow for, over the horizon's steps."""

    settings: "UncertaintySet"  # the one that built it
    forecast: Forecast
    lower: dict[str, Floats] = field(default_factory=dict)
    upper: dict[str, Floats] = field(default_factory=dict)
    uses_scenarios: bool = False


class UncertaintySet(SetKeys):
    """The settings of a kind of set. A new kind adds its keys and `build`."""

    def build(self, forecast: Forecast) -> Uncertainty:
        raise NotImplementedError


def set_of(method: Method) -> UncertaintySet:
    assert isinstance(method.uncertainty, UncertaintySet), "SETS holds nothing else"
    return method.uncertainty
