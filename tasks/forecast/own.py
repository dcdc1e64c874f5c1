"""A forecast that the user makes elsewhere."""

from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from tasks.forecast.base import Forecast, from_errors
from tasks.forecast.history import History
from tasks.forecast.rolling import Rolling
from tasks.site.fields import Name


class Own(Rolling):
    """Your own forecast, read as `known_ahead` series. Its past errors give intervals and scenarios."""

    measures_errors: ClassVar[bool] = True

    days: Annotated[int, Field(ge=2, le=36_600)] = 28
    """How many past days' errors to use."""
    series: Annotated[dict[Name, Name], Field(min_length=1)]
    """For each series, the one that forecasts it: `{ power = "my_power" }`. The rest use their mean."""

    def input_series(self, spare: list[str]) -> list[str]:
        return list(self.series.values())

    def given_forecasts(self) -> dict[str, str]:
        return self.series

    def predict(self, history: History) -> Forecast:
        usual = super().predict(history)
        ahead = history.inputs_ahead()
        given = {source: history.inputs[source] for source in self.series.values()}
        window = replace(history, past=history.past | given).window(self.days, self.days_needed)
        days = {name: rows[:, history.horizon.slots] for name, rows in window.values.items()}
        mean, errors = {}, {}
        for name in history.past:
            if source := self.series.get(name):
                mean[name] = ahead[source]
                errors[name] = days[name] - days[source]
            else:
                mean[name] = usual.mean[name]
                errors[name] = days[name] - np.mean(days[name], axis=0)
        return from_errors(history, mean, errors, self.days, usual.warnings, is_mean_given=True)
