"""Uncertainty sets, by the `kind` that a site file gives."""

from tasks.forecast.base import Forecast
from tasks.uncertainty.base import Uncertainty, UncertaintySet
from tasks.uncertainty.box import Box, Budget, Spike
from tasks.uncertainty.divergence import Kl, KlChance
from tasks.uncertainty.plain import Expected, NoUncertainty

SETS: dict[str, type[UncertaintySet]] = {
    "none": NoUncertainty,
    "expected": Expected,
    "box": Box,
    "spike": Spike,
    "budget": Budget,
    "kl": Kl,
    "kl-chance": KlChance,
}


def build_set(forecast: Forecast, settings: UncertaintySet) -> Uncertainty:
    """The uncertainty stage."""
    return settings.build(forecast)
