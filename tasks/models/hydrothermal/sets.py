"""The sets of inflows of Dashti et al."""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from solvers.arrays import Floats
from solvers.hydrothermal import Band, InflowSet
from tasks.errors import InputError
from tasks.forecast.base import Forecast
from tasks.site.fields import Fraction
from tasks.uncertainty.base import Uncertainty, UncertaintySet

DRAWS = 20_000


@dataclass(frozen=True, kw_only=True)
class InflowUncertainty(Uncertainty):
    series: tuple[str, ...]
    inflows: InflowSet


class VarSet(UncertaintySet):
    """Plan for every inflow whose errors are small on each of the `var` forecast's scales."""

    quantile: Annotated[float, Field(gt=0, lt=1)] = 0.9
    """Each error's largest entry, and its total, stay below this quantile of their distributions."""

    def build(self, forecast: Forecast) -> Uncertainty:
        if forecast.fits is None:
            raise InputError('the var set needs forecast = { kind = "var" }')
        (names, fits), bands = forecast.fits, []
        for fit in fits:
            noise = np.abs(
                np.random.default_rng(0).multivariate_normal(
                    np.zeros(len(names)), fit.covariance, DRAWS, check_valid="ignore"
                )
            )
            largest, total = np.quantile(
                [noise.max(axis=1), noise.sum(axis=1)], self.quantile, axis=1
            )
            weights = np.concatenate([np.eye(len(names))[None], -fit.lags])[: fit.known.shape[1]]
            centre = fit.known
            if fit.is_relative:  # an error of r in the logarithm is from exp(-r) - 1 to exp(r) - 1
                centre = centre + np.cosh(largest) - 1
                largest, total = np.sinh(largest), total * np.sinh(largest) / max(largest, 1e-300)
            bands.append(
                Band(
                    fit.period,
                    weights,
                    centre,
                    np.full(len(names), largest),
                    float(total),
                    fit.scale,
                )
            )
        return _as_uncertainty(self, forecast, names, bands)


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
    names = [name for name in forecast.mean if name != "power"]
    samples = np.array([forecast.samples[name] for name in names])  # [series, sample, step]
    steps, each = samples.shape[2], np.eye(len(names))
    per_day = max(round(steps / 7), 1)

    def band(period: np.ndarray, weights: Floats) -> Band:
        means = samples @ (np.eye(period[-1] + 1)[period] / np.bincount(period))
        low, high = np.quantile(
            np.tensordot(weights, means, 1).reshape(len(weights), -1), quantiles, axis=1
        )
        return Band(
            period,
            weights[None],
            np.outer((low + high) / 2, np.ones(period[-1] + 1)),
            (high - low) / 2,
        )

    step = np.arange(steps)
    bands = [
        band(step, np.vstack([each, each.sum(axis=0)])),
        band(np.minimum(step // per_day, 6), each),
        band(0 * step, each),
    ]
    return _as_uncertainty(settings, forecast, names, bands)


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
