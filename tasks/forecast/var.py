"""Vector autoregressions of inflows on hourly, daily and weekly scales, after Dashti et al."""

import warnings
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from solvers.arrays import Flags, Floats, Integers
from tasks.errors import InputError
from tasks.forecast.base import Forecast, Forecaster
from tasks.forecast.history import History
from tasks.forecast.rolling import Rolling
from tasks.horizon import DAY, HOUR, local_time, midnight

ROWS_PER_COEFFICIENT = 10  # fewer lags are fitted where the history is too short for this
HOURLY_DAYS = 365  # of history; an hourly fit gains nothing from more
SEASON_DAYS = 30  # either side of the horizon's date, in every year
Lags = Annotated[int, Field(ge=1)]


@dataclass(frozen=True)
class Fit:
    """On one scale, over the horizon: F[p] = known[p] + sum of lags[l] @ F[p - 1 - l] + noise."""

    period: Integers  # of each step
    lags: Floats  # [lag, series, series]
    known: Floats  # [series, period]: the constant, the trend and the history's part
    covariance: Floats
    mean: Floats  # [series, period]
    std: Floats
    scale: Floats | float = 1.0  # F is the inflow divided by this
    is_relative: bool = False


class Var(Forecaster):
    """Vector autoregressions of the inflows. Its scenarios are the same season in earlier years."""

    days: Annotated[int, Field(ge=2, le=36_600)] = 8 * 365
    """How many past days it looks at."""
    min_days: Annotated[int, Field(ge=14)] | None = 56
    """How many of them must be whole."""
    lags: tuple[Lags, Lags, Lags] = (96, 28, 52)
    """The most lags in hours, days and weeks. Fewer are fitted when the history is short."""

    relative: bool = True
    """Fit the logarithm, with each season's own errors. `false` fits the flows, as the paper does."""

    def predict(self, history: History) -> Forecast:
        load = {name: series for name, series in history.past.items() if name == "power"}
        flows = replace(
            history, past={n: series for n, series in history.past.items() if n not in load}
        )
        if not flows.past:
            raise InputError(
                "the var forecast is for inflows, and every one of them is known ahead or absent"
            )
        days = flows.days_held(self.days)
        _, notes = flows.whole_days(max(days, self.days_needed), self.days_needed)
        fits = [
            fit
            for edges, lags in self._scales(flows, days)
            if (fit := _fit_scale(flows, edges, lags, self.relative))
        ]
        if not fits:
            raise InputError(
                f"{days} days of history are too few to fit a VAR of {len(flows.past)} series"
            )
        names = list(flows.past)
        finest = fits[0]
        seasons = _same_season(flows, days)
        mean, std = (
            dict(zip(names, rows[:, finest.period], strict=True))
            for rows in (finest.mean.clip(min=0), finest.std)
        )
        count = len(seasons[names[0]])
        details = {"lags": [len(fit.lags) for fit in fits]}
        forecast = Forecast(
            mean,
            std,
            seasons,
            np.full(count, 1 / count),
            seasons,
            fits=(names, fits),
            warnings=notes,
            details=details,
        )
        # The model takes load as certain, so where it is not known ahead its recent mean stands in.
        return (
            forecast.with_known(Rolling(kind="rolling").predict(replace(history, past=load)).mean)
            if load
            else forecast
        )

    def _scales(self, history: History, days: int) -> list[tuple[Integers, int]]:
        """Each scale's period edges, from the history's start to the horizon's end, and its lags."""
        horizon = history.horizon
        daily = np.array(
            [
                midnight(horizon.date + timedelta(n), horizon.timezone)
                for n in range(-days, horizon.days + 1)
            ]
        )
        scales = [
            (daily, self.lags[1]),
            (daily[days % horizon.days :: horizon.days], self.lags[2]),
        ][: 1 + (horizon.days > 1)]
        if (
            max(np.median(series.end - series.start) for series in history.past.values())
            <= HOUR
            >= horizon.step_seconds
        ):
            scales.insert(
                0,
                (
                    np.arange(
                        horizon.start - min(days, HOURLY_DAYS) * DAY, horizon.end + HOUR, HOUR
                    ),
                    self.lags[0],
                ),
            )
        return scales


def _fit_scale(history: History, edges: Integers, most_lags: int, relative: bool) -> Fit | None:
    horizon = history.horizon
    table = pd.DataFrame({name: series.means(edges) for name, series in history.past.items()})
    past = table.interpolate(limit_area="inside").dropna()
    lags = min(most_lags, len(past) // (ROWS_PER_COEFFICIENT * table.shape[1]))
    if lags < 1:
        return None
    period = np.searchsorted(edges, horizon.edges[:-1], "right") - 1
    values, waiting = past.to_numpy(), int(period[0] - past.index[-1] - 1)
    if not relative:
        return fit_var(values, lags, period - period[0], waiting)
    days_apart = (edges[past.index] - horizon.start) / DAY % 365.25
    season = np.minimum(days_apart, 365.25 - days_apart) <= SEASON_DAYS
    floor = 0.01 * np.abs(values).mean(axis=0) + 1e-3  # a river may run dry
    return _about_its_path(
        fit_var(np.log(np.maximum(values, floor)), lags, period - period[0], waiting, season)
    )


def _about_its_path(logs: Fit) -> Fit:
    """A fit of logarithms as a linear one, of each flow as a share of its forecast."""
    path = np.exp(logs.mean)
    known = _known_part(logs.lags, np.ones(path.shape))
    return replace(logs, known=known, mean=path, std=path * logs.std, scale=path, is_relative=True)


def _known_part(lags: Floats, mean: Floats) -> Floats:
    known = mean.copy()
    for lag, weights in enumerate(lags[: mean.shape[1] - 1], 1):
        known[:, lag:] -= weights @ mean[:, :-lag]
    return known


def fit_var(
    past: Floats, lags: int, period: Integers, waiting: int = 0, season: Flags | None = None
) -> Fit:
    """`past` is by [period, series]. `waiting` periods pass between it and the horizon.

    The noise is measured over the periods in `season`, if there are enough of them.
    """
    from statsmodels.tsa.api import VAR

    # statsmodels needs two series, none of them constant. A trace of noise provides both.
    count, generator = past.shape[1], np.random.default_rng(0)
    padded = np.c_[past, generator.normal(size=(len(past), int(count == 1)))]
    padded = padded + 1e-9 * (1 + np.abs(padded).max()) * generator.normal(size=padded.shape) * (
        np.ptp(padded[lags : -lags or None], axis=0) == 0
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitted = VAR(padded).fit(lags, trend="ct")
    steps = waiting + int(period[-1]) + 1
    mean = fitted.forecast(padded[-lags:], steps)[waiting:, :count].T
    std = np.sqrt(np.einsum("pkk->kp", fitted.mse(steps)[waiting:, :count, :count]).clip(min=0))
    coefficients = fitted.coefs[:, :count, :count]
    covariance = np.asarray(fitted.sigma_u)[:count, :count]
    if season is not None and season[lags:].sum() >= ROWS_PER_COEFFICIENT * count:
        errors = fitted.resid[season[lags:], :count]
        covariance = errors.T @ errors / len(errors) * fitted.nobs / fitted.df_resid
    return Fit(period, coefficients, _known_part(coefficients, mean), covariance, mean, std)


def _same_season(history: History, days: int) -> dict[str, Floats]:
    """The horizon's week and its two neighbours in each earlier year, or else the last weeks."""
    horizon = history.horizon
    yearly = [
        round(365.25 * year) + horizon.days * near
        for year in range(1, days // 365 + 2)
        for near in (-1, 0, 1)
    ]
    for shifts in (yearly, range(horizon.days, 10 * horizon.days, horizon.days)):
        rows = np.array(
            [
                [series.means(horizon.edges - shift * DAY) for series in history.past.values()]
                for shift in shifts
            ]
        )
        rows = rows[~np.isnan(rows).any(axis=(1, 2))]
        if len(rows) >= 3:
            return dict(zip(history.past, rows.swapaxes(0, 1), strict=True))
    raise InputError(
        f"too few whole weeks of inflow before {local_time(history.cutoff, horizon.timezone).date()}. Fill the gaps"
    )
