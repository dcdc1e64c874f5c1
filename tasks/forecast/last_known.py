"""A forecast from whatever readings there are, for a fallback. No site file names it."""

from datetime import timedelta

import numpy as np

from solvers.arrays import Floats
from tasks.forecast.base import Forecast, Forecaster
from tasks.forecast.history import History
from tasks.horizon import DAY, Horizon, local_time
from tasks.ingest.readings import Readings

DAYS_AVERAGED = 14


class LastKnown(Forecaster):
    """Each series' mean by time of day, over the days before its own last reading."""

    kind: str = "last known"
    days: int = 400

    def predict(self, history: History) -> Forecast:
        mean = {name: _profile(own, history.horizon) for name, own in history.past.items()}
        twice = {name: np.tile(values, (2, 1)) for name, values in mean.items()}
        std = {name: 0 * values for name, values in mean.items()}
        return Forecast(mean, std, twice, np.full(2, 0.5), twice)


def _profile(readings: Readings, horizon: Horizon) -> Floats:
    if not len(readings):
        return np.zeros(len(horizon))
    last = local_time(readings.end[-1], horizon.timezone).date()
    span = Horizon.starting(
        last - timedelta(DAYS_AVERAGED), horizon.timezone, horizon.step_seconds, DAYS_AVERAGED + 1
    )
    values, slots = readings.means(span.edges), DAY // horizon.step_seconds
    is_read = ~np.isnan(values)
    counts = np.bincount(span.slots[is_read], minlength=slots)
    totals = np.bincount(span.slots[is_read], values[is_read], slots)
    return np.where(counts > 0, totals / np.maximum(counts, 1), readings.value[-1])[horizon.slots]
