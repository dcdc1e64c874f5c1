"""Sets made of an interval in each step."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from solvers.arrays import Floats
from tasks.forecast.base import Forecast
from tasks.site.fields import Fraction, NonNegative, Positive
from tasks.uncertainty.base import Uncertainty, UncertaintySet
from tasks.uncertainty.conformal import half_widths

ERROR_DAYS = 35


class Box(UncertaintySet):
    """Plan for the worst case with every step inside its interval."""

    width: NonNegative | None = None
    """Half the interval, in standard deviations."""
    quantiles: tuple[Fraction, Fraction] | None = None
    """Or its ends as quantiles of the forecast's days, which need not be centred on the mean."""

    coverage: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Or the share of steps that it should hold, set from the forecast's past out-of-sample errors."""
    width_by_series: dict[str, NonNegative] = {}
    """Half the interval of some series, in standard deviations, as `{ heat = 3 }`. It overrides the rest."""

    def named_series(self) -> list[str]:
        return list(self.width_by_series)

    @property
    def error_days(self) -> int:
        return ERROR_DAYS if self.coverage else 0

    def build(self, forecast: Forecast) -> Uncertainty:
        lower, upper = {}, {}
        for name in forecast.mean:
            lower[name], upper[name] = self._interval(forecast, name)
        return Uncertainty(self, forecast, lower, upper)

    def _interval(self, forecast: Forecast, name: str) -> tuple[Floats, Floats]:
        mean = forecast.mean[name]
        if name in self.width_by_series:
            half = self.width_by_series[name] * forecast.std[name]
        elif self.coverage:
            errors = forecast.errors.get(name)  # a known-ahead series has none
            half = np.zeros(len(mean)) if errors is None else half_widths(errors, self.coverage)
        elif self.quantiles:
            low, high = np.quantile(forecast.samples[name], self.quantiles, axis=0)
            return np.minimum(low, mean), np.maximum(high, mean)
        else:
            half = (self.width or 0) * forecast.std[name]
        return mean - half, mean + half

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if [self.width, self.quantiles, self.coverage].count(None) != 2:
            raise ValueError("give one of 'width', 'coverage' and 'quantiles'")
        if self.quantiles and self.quantiles[0] > self.quantiles[1]:
            raise ValueError("'quantiles' must be [low, high]")
        return self


class Budget(Box):
    """Plan for a box in which each series strays only so far in total."""

    budget: NonNegative
    """The most that a series' errors add up to over the horizon, each as a share of the way from the
    forecast to the interval's end."""


class Spike(Box):
    """Plan for a box, plus one spike of power or heat in one step."""

    spike: NonNegative
    """The spike, in standard deviations."""
    algorithm: Literal["exact", "additive", "multiplicative"] = "exact"
    """Branch and bound, or one of the paper's two grids of thresholds."""
    tolerance: Positive | None = None
    """A grid's spacing: a cost, or a fraction. By default, that of 30 thresholds."""

    @model_validator(mode="after")
    def _check_tolerance(self) -> Self:
        if self.tolerance and self.algorithm == "exact":
            raise ValueError('\'tolerance\' needs algorithm = "additive" or "multiplicative"')
        return self
