"""A kernel density for each time of day."""

from dataclasses import replace

import numpy as np

from tasks.forecast.base import Forecast
from tasks.forecast.history import History
from tasks.forecast.rolling import Rolling
from tasks.site.fields import Positive


class Kde(Rolling):
    """A Gaussian kernel density of the last days at each time of day."""

    bandwidth: Positive | None = None
    """The kernel's width, in sample standard deviations. By default Scott's rule."""

    def predict(self, history: History) -> Forecast:
        days = super().predict(history)
        count = len(days.probabilities)
        width = self.bandwidth or count**-0.2
        widening = np.sqrt((count - 1) / count + width**2)
        return replace(
            days, std={name: std * widening for name, std in days.std.items()}, kernel_width=width
        )
