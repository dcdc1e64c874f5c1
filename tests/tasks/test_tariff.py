from datetime import date

import numpy as np
import pytest

from tasks.horizon import Horizon
from tasks.site.tariff import Grid


def prices(settings, day=date(2025, 6, 6), step=3600, values=None):
    return Grid(**settings).prices(Horizon.starting(day, "Europe/Berlin", step), values or {})


def test_later_periods_override_and_may_cross_midnight():
    periods = [
        {"hours": "22:00-06:00", "buy": 1},
        {"hours": "05:00-07:00", "months": [6], "weekdays": ["fri"], "buy": 3, "sell": 0.5},
        {"months": [1], "buy": 99},
        {"weekdays": ["sat"], "buy": 99},
    ]
    buy, sell = prices({"buy": 2, "sell": "buy", "surcharge": 10, "period": periods})
    assert list(buy - 10) == [1] * 5 + [3] * 2 + [2] * 15 + [1] * 2
    assert list(sell[4:8]) == [11, 0.5, 0.5, 12]


def test_a_period_that_begins_inside_a_step_is_averaged():
    buy, sell = prices({"buy": 1, "period": [{"hours": "07:45-09:00", "buy": 5}]})
    assert list(buy[6:10]) == [1, 2, 5, 1]
    assert not sell.any()


def test_periods_follow_the_clock_on_a_long_day_and_series_keep_their_scenarios():
    settings = {"buy": "spot", "period": [{"hours": "02:00-03:00", "buy": 7}]}
    buy, _ = prices(settings, date(2025, 10, 26), values={"spot": np.outer([1, 2], np.ones(25))})
    assert buy[:, :5].tolist() == [[1, 1, 7, 7, 1], [2, 2, 7, 7, 2]]


@pytest.mark.parametrize(
    ("zone", "day", "step", "hours"),
    [
        ("America/Santiago", date(2025, 9, 7), 3600, 23),  # midnight is skipped
        ("Australia/Lord_Howe", date(2025, 4, 6), 3600, 24.5),
        ("Europe/Berlin", date(2025, 3, 30), 3 * 3600, 23),
        ("Europe/Berlin", date(2025, 10, 26), 2 * 3600, 25),
    ],
)
def test_steps_cover_odd_days_exactly(zone, day, step, hours):
    horizon = Horizon.starting(day, zone, step)
    assert horizon.hours.sum() == hours
    assert (horizon.hours > 0).all()
