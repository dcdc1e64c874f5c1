"""Scenarios from soft-DTW k-means on past days, after Yurdakul et al."""

import threading
import warnings
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from solvers.arrays import Floats, Integers
from tasks.forecast.base import Forecast
from tasks.forecast.demand import is_renewable, net_kw
from tasks.forecast.history import History, Window
from tasks.forecast.rolling import Rolling

MOST_POINTS = 48  # in a day; warping costs their square
MOST_CLUSTERS = 12  # that the elbow rule tries
_fitting = threading.Lock()  # numba's default thread pool aborts when two threads use it at once


class Clusters(Rolling):
    """Typical days of net load, heat and price, found by soft-DTW k-means, as scenarios."""

    days: Annotated[int, Field(ge=2, le=36_600)] = 60
    """How many past days it looks at."""
    count: Annotated[int, Field(ge=1)] | Literal["auto"] = "auto"
    """How many scenarios, or `auto` for the elbow of the variance that they capture."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    """The seed of the k-means."""

    def predict(self, history: History) -> Forecast:
        days = super().predict(history)
        if not days.samples:
            return days
        features = _features(history.window(self.days, self.days_needed))
        labels, centres, captured = self._cluster(features)
        slots, hours = history.horizon.slots, history.horizon.hours
        groups = [labels == label for label in np.unique(labels)]
        scenarios = {
            name: np.array([rows[members].mean(0) for members in groups])
            for name, rows in days.samples.items()
        }
        for name, rows in features.items():
            shapes = [
                _sharpening(rows[members], centres[name][label])
                for label, members in zip(np.unique(labels), groups, strict=True)
            ]
            scenarios[name] = _reshaped(
                scenarios[name], np.array(shapes)[:, slots], hours, days.samples[name].min()
            )
        return replace(
            days,
            scenarios=scenarios,
            probabilities=np.array([members.mean() for members in groups]),
            is_scenario_forecast=True,
            details={"clusters": len(groups), "variance_captured": captured},
        )

    def _cluster(self, features: dict[str, Floats]) -> tuple[Integers, dict[str, Floats], float]:
        """Each day's cluster, each feature's centres in its own unit, and the variance captured."""
        coarse = np.stack([_coarse(rows) for rows in features.values()], axis=-1)
        level, spread = coarse.mean(axis=(0, 1)), coarse.std(axis=(0, 1))
        spread = np.where(spread > 1e-9 * np.abs(level), spread, 1.0)
        scaled = (coarse - level) / spread
        distinct = len(np.unique(scaled.round(9), axis=0))
        counts = (
            range(1, min(MOST_CLUSTERS, distinct) + 1)
            if self.count == "auto"
            else [min(self.count, distinct)]
        )
        fits = [_fit(scaled.tobytes(), scaled.shape, count, self.seed) for count in counts]
        captured = [_variance_captured(scaled, labels) for labels, _ in fits]
        labels, centres = fits[chosen := elbow(captured)]
        by_name = dict(zip(features, np.moveaxis(centres * spread + level, -1, 0), strict=True))
        return labels, by_name, captured[chosen]


def elbow(captured: list[float]) -> int:
    """The place where the curve stands highest above the line between its ends."""
    above = np.array(captured) - np.linspace(captured[0], captured[-1], len(captured))
    return int(above.argmax()) if above.max() > 1e-9 else len(captured) - 1


def _features(window: Window) -> dict[str, Floats]:
    if "power" not in window.values:
        return window.values
    others = {name: rows for name, rows in window.values.items() if not is_renewable(name)}
    return others | {"power": net_kw(window.values)}


def _coarse(rows: Floats) -> Floats:
    size = next(
        n
        for n in range(1, rows.shape[1] + 1)
        if rows.shape[1] % n == 0 and rows.shape[1] <= n * MOST_POINTS
    )
    return rows.reshape(len(rows), -1, size).mean(axis=2)


@lru_cache(maxsize=32)  # methods that differ only in their set share one fit
def _fit(content: bytes, shape: tuple[int, ...], count: int, seed: int) -> tuple[Integers, Floats]:
    scaled = np.frombuffer(content).reshape(shape).copy()
    if count == 1:
        return np.zeros(len(scaled), dtype=np.int64), scaled.mean(axis=0)[None]
    with _fitting, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # tslearn names the optional packages that it lacks
        from tslearn.clustering import TimeSeriesKMeans

        means = TimeSeriesKMeans(
            count, metric="softdtw", max_iter=5, max_iter_barycenter=10, random_state=seed
        )
        means.fit(scaled)
    if (
        means.labels_ is None or len(np.unique(means.labels_)) < count
    ):  # every try left a cluster empty
        return _fit(content, shape, count - 1, seed)
    return means.labels_, means.cluster_centers_


def _variance_captured(scaled: Floats, labels: Integers) -> float:
    within = sum(
        scaled[labels == label].var(axis=0).sum() * (labels == label).mean()
        for label in set(labels)
    )
    total = scaled.var(axis=0).sum()
    return float(1 - within / total) if total > 1e-18 else 1.0


def _sharpening(members: Floats, centre: Floats) -> Floats:
    """How the warped centre differs from its members' plain mean, at each step of the clock."""
    difference = centre - _coarse(members).mean(axis=0)
    is_one_day = np.ptp(members, axis=0).max() == 0  # soft-DTW would smooth even that
    return np.repeat(difference * (not is_one_day), members.shape[1] // len(centre))


def _reshaped(means: Floats, change: Floats, hours: Floats, lowest: float) -> Floats:
    """The means given the centres' shapes, keeping their energy and never below all history."""
    shaped = np.maximum(means + change - (change @ hours / hours.sum())[:, None], lowest) - lowest
    total = shaped @ hours
    return (
        lowest
        + shaped
        * np.divide((means - lowest) @ hours, total, out=np.ones(len(total)), where=total > 0)[
            :, None
        ]
    )
