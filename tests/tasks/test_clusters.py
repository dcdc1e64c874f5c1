from datetime import date, timedelta

import numpy as np
import pytest

from tasks.forecast.clusters import Clusters, elbow
from tasks.forecast.history import History
from tasks.horizon import Horizon
from tasks.ingest.readings import Readings

HOURS = np.arange(24)


def predict(days, day=date(2025, 6, 20), **settings):
    """Cluster rows of hourly values that end the day before `day`."""
    horizon, count = Horizon.starting(day, "Europe/Berlin", 3600), len(days["power"])
    edges = Horizon.starting(day - timedelta(count), "Europe/Berlin", 3600, count).edges
    past = {
        name: Readings.measured(edges[:-1], edges[1:], np.ravel(rows))
        for name, rows in days.items()
    }
    return Clusters(kind="clusters", days=count, **settings).predict(
        History(horizon, horizon.start, past, {})
    )


def three_kinds(seed=0):
    rng, level = np.random.default_rng(seed), np.repeat([20, 60, 120], [9, 6, 3])[:, None]
    peak = np.exp(-0.5 * (HOURS - 12 - rng.integers(-1, 2, (18, 1))) ** 2)
    return {
        "power": level * (1 + peak) + rng.normal(size=(18, 24)),
        "pv": 5 * peak,
        "price": level / 500 + 0.01 * rng.random((18, 24)),
    }


@pytest.mark.slow
def test_the_elbow_finds_the_kinds_and_each_keeps_its_energy_and_mean_price():
    days = three_kinds()
    forecast = predict(days)
    order = np.argsort(-forecast.probabilities)
    assert forecast.probabilities[order] == pytest.approx([1 / 2, 1 / 3, 1 / 6])
    for name, rows in days.items():
        assert forecast.scenarios[name][order].mean(axis=1) == pytest.approx(
            [part.mean() for part in np.split(rows, [9, 15])]
        )
    assert elbow([0, 0.5, 0.9, 0.92, 0.93]) == 2


@pytest.mark.parametrize(("day", "steps"), [(date(2025, 3, 30), 23), (date(2025, 10, 26), 25)])
def test_it_is_seeded_and_fits_odd_days(day, steps):
    first, second = (predict(three_kinds(), day, count=5) for _ in range(2))
    assert first.scenarios["power"].shape == (5, steps)
    assert (first.scenarios["power"] == second.scenarios["power"]).all()
    assert first.probabilities @ first.scenarios["power"].sum(axis=1) == pytest.approx(
        first.mean["power"].sum()
    )


@pytest.mark.parametrize("kinds", [1, 2])
def test_identical_days_come_back_unsmoothed(kinds):
    rows = np.tile(np.outer(np.arange(1, kinds + 1), 10.0 + 50 * (HOURS == 9)), (5, 1))
    scenarios = predict({"power": rows}, count=8).scenarios["power"]
    assert np.sort(scenarios, axis=0) == pytest.approx(rows[:kinds])
