import numpy as np
import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.ingest.readings import Readings
from tasks.site.units import Kind, conversion
from tests.support import read_series, utc

CHANGES = [
    ("Europe/Berlin", "2025-03-29"),
    ("Europe/Berlin", "2025-10-25"),
    ("America/New_York", "2025-11-01"),
    ("Australia/Sydney", "2025-04-05"),
    ("America/Santiago", "2025-09-06"),
]


def csv(stamps, values):
    return pd.DataFrame({"time": stamps, "load": values}).to_csv(index=False)


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("spacing", ["15min", "1h"])
@pytest.mark.parametrize("form", ["start", "newest first", "end", "hour ending"])
def test_local_stamps_resolve_by_order(zone, day, spacing, form, tmp_path):
    times = pd.date_range(day, periods=200, freq=spacing, tz=zone)
    stamps = {
        "end": (times + pd.Timedelta(spacing)).tz_localize(None),
        "hour ending": times.tz_localize(None) + pd.Timedelta(spacing),
    }.get(form, times.tz_localize(None))
    order = slice(None, None, -1 if form == "newest first" else 1)
    side = "end" if "end" in form else "start"
    readings = read_series(
        tmp_path, csv(stamps[order], np.arange(200)[order]), zone, stamps=side
    ).readings
    assert list(readings.start) == list(times.as_unit("s").asi8)
    assert list(readings.value) == list(range(200))


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_numbered_hours_count_from_midnight(day, hours, tmp_path):
    content = "Date,Hour,load\n" + "".join(f"{day},{n},{n}\n" for n in range(1, hours + 1))
    readings = read_series(tmp_path, content, stamps="end").readings
    assert readings.start[0] == pd.Timestamp(day, tz="Europe/Berlin").timestamp()
    assert (len(readings), len(readings.gaps()[0])) == (hours, 0)


def test_stamps_without_a_year_pass_new_year_and_need_a_leap_year(tmp_path):
    days = pd.date_range("2023-12-20", "2024-03-02")
    content = csv(days.strftime("%d %b"), 1)
    assert utc(read_series(tmp_path, content, "UTC", year=2023).readings.start) == utc(
        days.as_unit("s").asi8
    )
    with pytest.raises(InputError, match="29 February"):
        read_series(tmp_path, content, year=2024)


def test_a_change_of_resolution_is_no_gap_and_conserves_energy(tmp_path):
    hourly = pd.date_range("2025-01-01", periods=48, freq="1h")
    quarterly = pd.date_range("2025-01-03", periods=96, freq="15min")
    readings = read_series(
        tmp_path, csv(hourly.append(quarterly), [100] * 48 + [25] * 96), unit="kWh"
    ).readings
    assert (set(readings.value), len(readings.gaps()[0])) == ({100}, 0)


def test_monthly_prices_hold_for_their_month(tmp_path):
    months = pd.date_range("2025-01-01", periods=12, freq="MS")
    assert not len(
        read_series(tmp_path, csv(months, range(12)), unit="EUR/therm").readings.gaps()[0]
    )


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        *[("W", 1e-3), ("mw", 1e3), ("GW", 1e6), ("Wh", 4e-3), ("kWh", 4), ("GWh", 4e6)],
        *[("MMBtu", 4 * 293.07107), ("MMBtu/h", 293.07107), ("therms", 4 * 29.307107)],
        *[("m³/s", 1), ("cfs", 0.028316847), ("€/MWh", 1e-3), ("ct/kWh", 0.01), ("EUR / kWh", 1)],
    ],
)
def test_units(unit, expected, tmp_path):
    content = csv(pd.date_range("2025-01-01", periods=3, freq="15min"), 1)
    assert read_series(tmp_path, content, unit=unit).readings.value == pytest.approx(expected)


@pytest.mark.parametrize(
    ("unit", "kind", "said"),
    [
        ("cfs", Kind.POWER, "measures water flow"),
        ("kW", Kind.PRICE, "needs a unit of price"),
        ("USD/MWh", Kind.PRICE, "not in the site's currency"),
        ("$/MWh", Kind.PRICE, "not in the site's currency"),
        ("kVA", Kind.POWER, "unknown unit"),
    ],
)
def test_wrong_units_are_errors(unit, kind, said):
    with pytest.raises(ValueError, match=said):
        conversion(unit, kind, "EUR")


@pytest.mark.parametrize(
    "fault", [{}, {4: 0}, {4: 99999}, {4: None}, {n: 5 * (n - 4) for n in range(4, 10)}], ids=str
)
def test_a_register_gives_only_true_differences(fault, tmp_path):
    register = list(({n: 7000 + 5 * n for n in range(10)} | fault).values())
    content = csv(pd.date_range("2025-01-01", periods=10, freq="30min"), register)
    readings = read_series(tmp_path, content, "UTC", unit="kWh", cumulative=True).readings
    assert set(readings.value) == {10}
    assert utc(readings.start[:1]) == ["2025-01-01 00:00"]
    assert (6 <= len(readings) <= 8) if fault else len(readings) == 9


def test_means_conserve_energy_and_show_gaps():
    readings = Readings.measured(
        np.array([0, 10, 40]), np.array([10, 30, 50]), np.array([1.0, 4, 9])
    )
    means = readings.means(np.array([-5, 0, 5, 20, 30, 45, 50, 60]))
    np.testing.assert_allclose(means, [np.nan, 1, 3, 4, np.nan, 9, np.nan])
