"""How well a forecast and its intervals matched the actuals."""

import numpy as np

from solvers.arrays import Floats
from tasks.forecast.base import Forecast
from tasks.plans import Accuracy, Actuals


def accuracy(
    forecast: Forecast | None, lower: dict[str, Floats], upper: dict[str, Floats], actuals: Actuals
) -> dict[str, Accuracy]:
    """For each series that was really forecast."""
    found = {}
    for name, actual in actuals.items():
        if not forecast or name not in forecast.mean:
            continue
        if len(forecast.mean[name]) != len(actual) or not forecast.std[name].any():
            continue
        covered = None
        if name in upper and (upper[name] > lower[name]).any():
            covered = float(((lower[name] <= actual) & (actual <= upper[name])).mean())
        error = float(np.abs(forecast.mean[name] - actual).mean())
        found[name] = Accuracy(error, float(np.abs(actual).mean()), covered)
    return found
