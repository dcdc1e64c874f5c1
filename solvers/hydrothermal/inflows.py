"""Sets of inflows. Both (4) and (5) are bands around linear functions of the inflow."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers.arrays import Floats, Integers
from solvers.highs import INTERIOR, PRIMAL, extremes, solve
from solvers.programme import ABSENT, Programme

MOST_EXACT = 100  # inflows of an autoregressive set whose extremes are found one by one


@dataclass(frozen=True)
class Band:
    """With F the mean inflow by [series, period], divided by `scale`, it limits

    error[:, p] = sum over lags of weights[lag] @ F[:, p - lag] - centre[:, p].
    """

    period: Integers  # of each step
    weights: Floats  # [lag, row, series]
    centre: Floats  # [row, period]
    radius: Floats  # by row: the largest error
    total_radius: float = np.inf  # the largest sum of errors' sizes in one period
    scale: Floats | float = 1.0  # by [series, period]

    def holds(self, inflow: Floats) -> bool:
        means = (
            np.array([np.bincount(self.period, row) for row in inflow])
            / np.bincount(self.period)
            / self.scale
        )
        error = -self.centre.copy()
        for lag, weights in enumerate(self.weights[: means.shape[1]]):
            error[:, lag:] += weights @ means[:, : means.shape[1] - lag]
        return bool(
            (self.radius + 1e-6 >= np.abs(error).T).all()
            and (np.abs(error).sum(axis=0) <= self.total_radius + 1e-6).all()
        )


@dataclass(frozen=True)
class InflowSet:
    """Inflows by [series, step] that are not negative and lie in every band.

    The first band has the shortest periods, and inflow is constant within each of them.
    """

    bands: tuple[Band, ...]

    def holds(self, inflow: Floats) -> bool:
        return all(band.holds(inflow) for band in self.bands)

    def widened(self) -> tuple["InflowSet", float]:
        """The least wider set that is not empty, and by how much each radius grew."""
        programme, _, growth = self._build()
        programme.upper[growth], programme.cost[growth] = np.inf, 1.0
        if (extra := float(solve(programme)[growth][0])) <= 1e-9:
            return self, 0.0
        extra = extra * (1 + 1e-4) + 1e-6  # a single point is too thin for a solver
        bands = (
            replace(b, radius=b.radius + extra, total_radius=b.total_radius + len(b.radius) * extra)
            for b in self.bands
        )
        return InflowSet(tuple(bands)), extra

    def driest(self, weights: Floats) -> Floats:
        """The inflow with the least weighted sum."""
        programme, columns = self._search
        programme.cost[:] = 0
        programme.charge((weights, columns))
        # Only the objective changes, so the last vertex is a feasible start.
        return solve(programme, **(PRIMAL if programme.basis else INTERIOR))[columns].clip(min=0)

    @cached_property
    def envelope(self) -> tuple[Floats, Floats]:
        """No inflow in the set is below the first in any step, or above the second."""
        if (
            len(self.bands) > 1
            and len(self.bands[0].weights) > 1
            and self.bands[0].centre.size > MOST_EXACT
        ):
            return self._outer_envelope()
        programme, columns, _ = self._build()
        period = self.bands[0].period
        lowest, highest = extremes(programme, columns[:, np.unique(period, return_index=True)[1]])
        return lowest[:, period].clip(min=0), highest[:, period]

    def _outer_envelope(self) -> tuple[Floats, Floats]:
        """An hour is its day's mean, which the coarser bands bound, plus a departure from that mean.

        The hourly band bounds the departure in closed form. Exact bounds would take minutes.
        """
        band, coarser = self.bands[0], InflowSet(self.bands[1:])
        series, periods = band.centre.shape
        first = np.unique(band.period, return_index=True)[1]
        errors = sum(
            np.kron(weights, np.eye(periods, k=-lag)) for lag, weights in enumerate(band.weights)
        )
        response = np.broadcast_to(band.scale, band.centre.shape).reshape(-1, 1) * np.linalg.inv(
            errors
        )
        day = coarser.bands[0].period[first]
        same_day = (day[:, None] == day) / np.bincount(day)[day]
        departure = response - np.kron(np.eye(series), same_day) @ response
        # In each period the worst error fills its largest effects first, up to the total allowed.
        fill = np.clip(
            band.total_radius - band.radius.max() * np.arange(series), 0, band.radius.max()
        )

        def ends(effects: Floats) -> Floats:
            sizes = -np.sort(-np.abs(effects).reshape(-1, series, periods), axis=1)
            reach = np.outer([-1, 1], sizes.sum(axis=2) @ fill)
            return (effects @ band.centre.ravel() + reach).reshape(2, series, periods)[
                ..., band.period
            ]

        alone, by_day = ends(response), ends(departure) + coarser.envelope
        return np.maximum(alone[0], by_day[0]).clip(min=0), np.minimum(alone[1], by_day[1])

    @cached_property
    def _search(self) -> tuple[Programme, Integers]:
        return self._build()[:2]

    def _build(self) -> tuple[Programme, Integers, Integers]:
        programme, finest = Programme(), self.bands[0]
        inflow = programme.variables("inflow", (finest.weights.shape[2], finest.centre.shape[1]))[
            :, finest.period
        ]
        growth = programme.variables("widening", 1, upper=0)
        for band in self.bands:
            shape, counts = band.centre.shape, np.bincount(band.period)
            means = programme.variables("mean", (len(inflow), shape[1]), -np.inf)
            rows = programme.equal("mean", means.shape, (-band.scale, means))
            programme.add(rows[:, band.period], (1 / counts[band.period], inflow))
            over, under = programme.variables("error", (2, *shape))
            earlier = np.arange(shape[1]) - np.arange(len(band.weights))[:, None]
            # [series, lag, period]
            lagged = np.where(earlier >= 0, means[:, np.maximum(earlier, 0)], ABSENT)
            terms = (
                (band.weights.transpose(2, 0, 1)[..., None], lagged[:, :, None]),
                (-1, over),
                (1, under),
            )
            programme.equal("error", shape, *terms, to=band.centre)  # (5a), (5b)
            programme.rows(
                "largest error",
                shape,
                (1, over),
                (1, under),
                (-1, growth),
                upper=band.radius[:, None],
            )
            if np.isfinite(band.total_radius):  # (5c), (5d)
                programme.rows(
                    "total error",
                    shape[1],
                    (1, over),
                    (1, under),
                    (-shape[0], growth),
                    upper=band.total_radius,
                )
        return programme, inflow, growth
