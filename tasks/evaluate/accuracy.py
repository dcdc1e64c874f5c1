"""How well a forecast and its intervals matched the actuals."""

import numpy as np

from solvers.arrays import Floats
from tasks.forecast.base import Forecast
from tasks.solve.base import Actuals


def accuracy(
    forecast: Forecast | None, lower: dict[str, Floats], upper: dict[str, Floats], actuals: Actuals
) -> dict[str, dict]:
    """For each series that was really forecast: its mean error and size, and the share of steps covered."""
    found = {}
    for name, actual in actuals.items():
        if (
            forecast
            and name in forecast.mean
            and len(forecast.mean[name]) == len(actual)
            and forecast.std[name].any()
        ):
            found[name] = {
                "error": float(np.abs(forecast.mean[name] - actual).mean()),
                "size": float(np.abs(actual).mean()),
            }
            if name in upper and (upper[name] > lower[name]).any():
                found[name]["covered"] = float(
                    ((lower[name] <= actual) & (actual <= upper[name])).mean()
                )
    return found
