"""Forecasts straight from the last days."""

from dataclasses import replace

import numpy as np

from tasks.forecast.base import Forecast, Forecaster
from tasks.forecast.history import History


class Rolling(Forecaster):
    """The mean and sample standard deviation of the last days at each time of day."""

    def predict(self, history: History) -> Forecast:
        window = history.window(self.days, self.days_needed)
        slots = history.horizon.slots
        days = {name: values[:, slots] for name, values in window.values.items()}
        # An hour that the clocks skipped is no sample, unless a deviation needs it.
        counts = window.is_real[:, slots] | (window.is_real[:, slots].sum(axis=0) < 2)
        return Forecast(
            mean={name: values.mean(axis=0, where=counts) for name, values in days.items()},
            std={name: values.std(axis=0, ddof=1, where=counts) for name, values in days.items()},
            scenarios=days,
            samples=days,
            probabilities=np.full(len(window.dates), 1 / len(window.dates)),
            warnings=window.warnings,
        )


class PastDays(Rolling):
    """The last days themselves, as equally likely scenarios."""

    def predict(self, history: History) -> Forecast:
        return replace(super().predict(history), is_scenario_forecast=True)
