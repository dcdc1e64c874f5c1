"""Planning for the forecast as it stands."""

from tasks.forecast.base import Forecast
from tasks.uncertainty.base import Uncertainty, UncertaintySet


class NoUncertainty(UncertaintySet):
    """Plan for the forecast's mean."""

    def build(self, forecast: Forecast) -> Uncertainty:
        return Uncertainty(self, forecast)


class Expected(UncertaintySet):
    """Plan for the least mean cost over the forecast's scenarios."""

    def build(self, forecast: Forecast) -> Uncertainty:
        return Uncertainty(self, forecast, uses_scenarios=True)
