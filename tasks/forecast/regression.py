"""A ridge regression on recent levels, the latest error, the calendar and known-ahead inputs."""

from collections.abc import Container, Iterator
from datetime import timedelta
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from solvers.arrays import Flags, Floats
from tasks.forecast.base import Forecast, Forecaster, from_errors
from tasks.forecast.grid import Grid
from tasks.forecast.history import History
from tasks.site.fields import Name

REFIT_DAYS = 7  # past errors come from models fitted before each block of this many days
SHRINKAGE_DAYS = 4.0  # the ridge penalty, as the days of data that it outweighs


class Regression(Forecaster):
    """A regression on recent levels, yesterday, the latest error, the calendar and known-ahead
    inputs. Its scenarios are its mean plus its own out-of-sample errors on recent days."""

    measures_errors: ClassVar[bool] = True

    days: Annotated[int, Field(ge=2, le=36_600)] = 365
    """How many past days it learns from, where there are so many."""
    min_days: Annotated[int, Field(ge=4)] | None = 7
    """How many of them must be whole."""
    scenarios: Annotated[int, Field(ge=2)] = 35
    """How many recent days' errors become scenarios and intervals."""
    inputs: list[Name] | None = None
    """The `known_ahead` series to learn from. By default all that the plant itself does not use."""
    holidays: str | None = None
    """The country whose public holidays count as Sundays, such as `NO` or `US-NY`."""

    @field_validator("holidays")
    @classmethod
    def _is_country(cls, code: str) -> str:
        try:
            _holidays(code)
        except NotImplementedError:
            raise ValueError(
                f"there is no holiday calendar for '{code}'. Give a code such as NO or US-NY"
            ) from None
        return code

    def input_series(self, spare: list[str]) -> list[str]:
        return spare if self.inputs is None else self.inputs

    def predict(self, history: History) -> Forecast:
        days = history.days_held(self.days)
        _, warnings = history.whole_days(max(days, self.days_needed), self.days_needed)
        grid = Grid.of(history, days)
        outside = self._outside_features(history, grid)
        mean, errors = {}, {}
        for name, readings in history.past.items():
            mean[name], errors[name] = _forecast_series(
                grid, grid.table(readings), outside, self.scenarios + self.scenarios // 2
            )
        steps = grid.places(history.horizon)
        by_step = {name: rows[:, steps] for name, rows in errors.items()}
        return from_errors(
            history,
            {name: row[steps] for name, row in mean.items()},
            by_step,
            self.scenarios,
            warnings,
        )

    def _outside_features(self, history: History, grid: Grid) -> list[Floats]:
        """By [origin, place]. Each is measured from its own recent mean, as the target is."""
        dates = [grid.span.date + timedelta(day) for day in range(grid.span.days)]
        calendar = _holidays(self.holidays) if self.holidays else ()
        weekday = np.array([6 if day in calendar else day.weekday() for day in dates])
        tables = [
            np.outer(np.isin(weekday, kind), np.ones(grid.slots)) for kind in ([5], [6], [0], [4])
        ]
        # Sized like a large surprise, so that the ridge does not prefer "last week" to the calendar.
        features = [5 * (grid.ahead(table) - grid.recent(table, 14)) for table in tables]
        history.inputs_ahead()
        for table in map(grid.table, history.inputs.values()):
            spread = np.nanstd(table[: grid.origins]) or 1.0
            features += [
                (grid.ahead(table) - grid.recent(table, days)) / spread for days in (1, 14)
            ]
        return features


def _holidays(code: str) -> Container:
    import holidays

    country, _, part = code.partition("-")
    return holidays.country_holidays(country, subdiv=part or None)


def _forecast_series(
    grid: Grid, table: Floats, outside: list[Floats], error_days: int
) -> tuple[Floats, Floats]:
    """The mean by place, and recent out-of-sample errors by [day, place], at today's scale."""
    usual = pd.DataFrame(table).rolling(14, min_periods=1).mean().ffill().shift().to_numpy()
    base, surprises = grid.recent(table, 14), grid.visible(table - usual)
    # Errors are measured against how large they have lately been, so that seasons can be pooled.
    sizes = (
        pd.DataFrame(np.abs(surprises))
        .mean(axis=1)
        .ewm(halflife=7, ignore_na=True)
        .mean()
        .to_numpy()
    )
    floor = 0.02 * pd.Series(np.abs(base).mean(axis=1)).expanding().mean().to_numpy() + 1e-9
    scale = (np.nan_to_num(sizes) + floor)[:, None]
    latest = [
        pd.DataFrame(surprises[:, -max(grid.slots * hours // 24, 1) :])
        .mean(axis=1)
        .to_numpy()[:, None]
        for hours in (1, 3, 10, 24)
    ]
    own = [grid.recent(table, days) - base for days in (1, 3, 7)] + [
        grid.recent(table, 1, skip=6 - grid.hidden // grid.slots % 7) - base
    ]
    features = np.stack(
        np.broadcast_arrays(*(each / scale for each in own + latest), *outside), axis=-1
    )
    # Each feature's effect changes smoothly through the horizon: the latest error fades, for one.
    progress = np.linspace(0, 1, base.shape[1])
    knots = [0, 0.1, 0.3, 0.55, 0.8, 1]
    basis = np.array(
        [np.interp(progress, knots, row) for row in np.eye(len(knots))] + [np.ones(len(progress))]
    ).T
    design = (np.nan_to_num(features)[..., None] * basis[:, None]).reshape(*base.shape, -1)
    target = (grid.ahead(table) - base) / scale
    predicted = np.full(target.shape, np.nan)
    for block, known in _blocks(grid, error_days):
        predicted[block] = _fit_and_predict(design[known], target[known], design[block])
    return base[-1] + scale[-1] * predicted[-1], ((target - predicted) * scale[-1])[
        -error_days - 1 : -1
    ]


def _blocks(grid: Grid, error_days: int) -> Iterator[tuple[slice, Flags]]:
    """Origins to predict together, and the origins whose outcomes were known before the first."""
    ends = (np.arange(grid.origins) + grid.horizon_days) * grid.slots
    today = grid.origins - 1
    for first in [*range(max(today - error_days, 0), today, REFIT_DAYS), today]:
        yield slice(first, first + REFIT_DAYS), ends <= first * grid.slots - grid.hidden


def _fit_and_predict(design: Floats, target: Floats, new: Floats) -> Floats:
    from sklearn.linear_model import Ridge

    is_known = np.isfinite(target)
    if not is_known.any():
        return np.zeros(new.shape[:2])
    # A day far off its scale, such as the first cold one of autumn, must not outvote the rest.
    weights = (
        1 / np.maximum(1, np.abs(np.nan_to_num(target)).mean(axis=1, keepdims=True) / 1.5) ** 2
    )
    model = Ridge(SHRINKAGE_DAYS * design.shape[1] / 6, fit_intercept=False)
    model.fit(design[is_known], target[is_known], np.broadcast_to(weights, target.shape)[is_known])
    return new @ model.coef_
