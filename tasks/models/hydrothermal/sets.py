"""The sets of inflows of Dashti et al."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from solvers.arrays import Floats, Integers
from solvers.hydrothermal import Band, InflowSet
from tasks.errors import InputError
from tasks.forecast.base import Forecast
from tasks.forecast.var import NOT_FLOWS, Fit
from tasks.site.fields import Fraction
from tasks.uncertainty.base import Uncertainty, UncertaintySet

DRAWS = 20_000
WEEK_DAYS = 7
FLOOD_SHARE = 100.0  # of the forecast: a floor's band needs a top, far above the set's own
MOST_SPREAD = 2.0  # of a logarithm: near a forecast of zero, any error is a huge share
OUTER_THIRD = 1.091  # the mean of a standard normal's top third


@dataclass(frozen=True, kw_only=True)
class InflowUncertainty(Uncertainty):
    series: tuple[str, ...]
    inflows: InflowSet


class VarSet(UncertaintySet):
    """Plan for every inflow whose errors are small on each of the `var` forecast's scales."""

    quantile: Annotated[float, Field(gt=0, lt=1)] = 0.9
    """Each error's largest entry, and its total, stay below this quantile of their distributions."""
    floor: Annotated[float, Field(ge=0, lt=0.5)] = 0.005
    """No day's inflow falls below this quantile of its forecast. The paper has no floor: 0."""

    def build(self, forecast: Forecast) -> Uncertainty:
        if forecast.fits is None:
            raise InputError('the var set needs forecast = { kind = "var" }')
        names, fits = forecast.fits
        bands = []
        for fit in fits:
            bands.append(_error_band(fit, len(names), self.quantile))
            is_daily = 1 < fit.known.shape[1] <= WEEK_DAYS
            if self.floor and fit.is_relative and is_daily:
                bands.append(_floor_band(fit, self.floor))
        return _as_uncertainty(self, forecast, names, bands)


def _error_band(fit: Fit, series_count: int, quantile: float) -> Band:
    """Limits on the largest of a period's errors and on their total, on one of the forecast's scales."""
    generator = np.random.default_rng(0)  # so that the same forecast gives the same set
    errors = generator.multivariate_normal(
        np.zeros(series_count), fit.covariance, DRAWS, check_valid="ignore"
    )
    sizes = np.abs(errors)
    largest, total = np.quantile([sizes.max(axis=1), sizes.sum(axis=1)], quantile, axis=1)
    # An error is the inflow less what its lags predict. Lags before the week are in `known`.
    period_count = fit.known.shape[1]
    weights = np.concatenate([np.eye(series_count)[None], -fit.lags])[:period_count]
    centre = fit.known
    if fit.is_relative:  # an error of r in the logarithm is from exp(-r) - 1 to exp(r) - 1
        centre = centre + np.cosh(largest) - 1
        total = total * np.sinh(largest) / max(largest, 1e-300)
        largest = np.sinh(largest)
    radius = np.full(series_count, largest)
    return Band(fit.period, weights, centre, radius, float(total), fit.scale)


def _floor_band(fit: Fit, quantile: float) -> Band:
    """The set is linear, so a week's errors would otherwise add up until a river is dry."""
    share = np.exp(NormalDist().inv_cdf(quantile) * fit.std / fit.mean)
    each, radius = np.eye(len(share))[None], np.full(len(share), FLOOD_SHARE / 2)
    return Band(fit.period, each, share + FLOOD_SHARE / 2, radius, scale=fit.scale)


class Dry(UncertaintySet):
    """Plan for one inflow that is drier than the forecast."""

    quantile: Annotated[float, Field(gt=0, le=0.5)] = 0.16
    """Its quantile, were the forecast's errors log-normal. By default one standard deviation."""

    def build(self, forecast: Forecast) -> Uncertainty:
        drier = shifted_inflows(forecast, NormalDist().inv_cdf(self.quantile))
        return Uncertainty(self, forecast, forecast.mean | drier, forecast.mean)


def shifted_inflows(forecast: Forecast, deviations: float) -> dict[str, Floats]:
    """Each inflow's forecast, moved by so many standard deviations of its logarithm."""
    found = {}
    for name in forecast.mean.keys() - set(NOT_FLOWS):
        mean = forecast.mean[name].clip(min=0)
        spread = np.minimum(forecast.std[name] / (mean + 1e-9), MOST_SPREAD)
        found[name] = mean * np.exp(deviations * spread)
    return found


def scenarios_of(forecast: Forecast, names: tuple[str, ...]) -> tuple[Floats, Floats]:
    """The middle, dry and wet thirds' means by [scenario, series, step], and their probabilities.

    A `var` forecast's own scenarios are earlier years, which know nothing of this one's rivers.
    """
    if forecast.fits is not None:
        thirds = [shifted_inflows(forecast, z) for z in (0, -OUTER_THIRD, OUTER_THIRD)]
        return np.array([[own[name] for name in names] for own in thirds]), np.full(3, 1 / 3)
    inflows = np.stack([forecast.scenarios[name] for name in names], axis=1).clip(min=0)
    driest_first = np.argsort(inflows.sum(axis=(1, 2)), kind="stable")
    dry, middle, wet = np.array_split(driest_first, 3)
    weights = forecast.probabilities
    groups = [group for group in (middle, dry, wet) if weights[group].sum() > 0]
    means = [np.average(inflows[group], axis=0, weights=weights[group]) for group in groups]
    return np.array(means), np.array([weights[group].sum() for group in groups])


class SeasonalBudget(UncertaintySet):
    """Plan for every inflow within the season's usual range, hour by hour, day by day and in all."""

    quantiles: tuple[Fraction, Fraction] | None = None
    """The ends of that range. By default 2.5% and 97.5%."""

    def build(self, forecast: Forecast) -> Uncertainty:
        return seasonal_budget(self, forecast, self.quantiles or (0.025, 0.975))

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.quantiles and self.quantiles[0] > self.quantiles[1]:
            raise ValueError("'quantiles' must be [low, high]")
        return self


def seasonal_budget(
    settings: UncertaintySet, forecast: Forecast, quantiles: tuple[float, float]
) -> Uncertainty:
    """Set (4): intervals on each inflow and on their sum in each step, and on each one's daily and whole means."""
    names = [name for name in forecast.mean if name not in NOT_FLOWS]
    samples = np.array([forecast.samples[name] for name in names])  # [series, sample, step]
    if forecast.details.get("has_no_earlier_year"):
        note = "With no earlier year of inflows, `budget` spans the last weeks and not this season."
        forecast = replace(forecast, warnings=[*forecast.warnings, note])
    steps, each = samples.shape[2], np.eye(len(names))
    step = np.arange(steps)
    steps_per_day = max(round(steps / WEEK_DAYS), 1)
    day = np.minimum(step // steps_per_day, WEEK_DAYS - 1)
    week = np.zeros_like(step)
    each_and_sum = np.vstack([each, each.sum(axis=0)])
    bands = [
        _usual_band(samples, step, each_and_sum, quantiles),
        _usual_band(samples, day, each, quantiles),
        _usual_band(samples, week, each, quantiles),
    ]
    return _as_uncertainty(settings, forecast, names, bands)


def _usual_band(
    samples: Floats, period: Integers, weights: Floats, quantiles: tuple[float, float]
) -> Band:
    """One range for all periods, of each weighted sum of a period's mean inflows."""
    period_count = period[-1] + 1
    averaging = np.eye(period_count)[period] / np.bincount(period)  # [step, period]
    sums = np.tensordot(weights, samples @ averaging, 1)  # [row, sample, period]
    low, high = np.quantile(sums.reshape(len(weights), -1), quantiles, axis=1)
    centre = np.outer((low + high) / 2, np.ones(period_count))
    return Band(period, weights[None], centre, radius=(high - low) / 2)


def _as_uncertainty(
    settings: UncertaintySet, forecast: Forecast, names: list[str], bands: list[Band]
) -> Uncertainty:
    inflows, growth = InflowSet(tuple(bands)).widened()
    if growth:
        note = f"The inflow set was empty: its scales disagree or go below zero. Each radius grew by {growth:.3g}."
        forecast = replace(forecast, warnings=[*forecast.warnings, note])
    lower, upper = (
        forecast.mean | dict(zip(names, rows, strict=True)) for rows in inflows.envelope
    )
    return InflowUncertainty(settings, forecast, lower, upper, series=tuple(names), inflows=inflows)
