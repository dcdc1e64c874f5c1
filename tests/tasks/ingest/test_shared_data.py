"""Each published file against the facts in its SOURCES.md."""

import numpy as np
import pandas as pd
import pytest

from tasks.errors import InputError
from tests.support import SHARED, needs_shared, read_series, utc

pytestmark = [needs_shared, pytest.mark.slow]
DATA = SHARED / "data"
NYISO = {
    "column": "LBMP ($/MWHr)",
    "unit": "USD/MWh",
    "zone": "America/New_York",
    "currency": "USD",
}


def read(file, **keys):
    return read_series(DATA, file=file, **keys).readings


def outline(readings):
    return len(readings), *utc([readings.start[0], readings.end[-1]]), len(readings.gaps()[0])


@pytest.mark.parametrize("name", ["house", "hospital", "apartments"])
def test_buildings(name):
    file, column = f"buildings/boston-{name}.csv", "Electricity:Facility [kW](Hourly)"
    readings = read(file, column=column, year=2018, timezone="Etc/GMT+5")
    assert outline(readings) == (8760, "2018-01-01 05:00", "2019-01-01 05:00", 0)
    assert readings.value == pytest.approx(pd.read_csv(DATA / file)[column].to_numpy())
    leap = read(file, column=column, year=2020, timezone="Etc/GMT+5")
    assert utc(np.ravel(leap.gaps())) == ["2020-02-29 05:00", "2020-03-01 05:00"]


def test_nyiso():
    year = read("prices/nyiso-nyc-year.csv", **NYISO)
    assert outline(year) == (8784, "2019-05-01 04:00", "2020-05-01 04:00", 0)
    daily = read("prices/nyiso-daily/*.csv", where={"Name": "N.Y.C."}, **NYISO)
    assert outline(daily) == (7 * 24 + 25 + 23, "2019-06-01 04:00", "2020-03-09 04:00", 2)
    assert list(daily.value) == list(year.value[np.isin(year.start, daily.start)])
    assert len(read("prices/nyiso-daily/20191103*", where={"Name": "WEST"}, **NYISO)) == 25
    with pytest.raises(InputError, match='"Name" = "CAPITL"'):
        read("prices/nyiso-daily/*.csv", **NYISO)


def test_entsoe():
    keys = {"column": "Day-ahead Price [EUR/MWh]", "unit": "EUR/MWh"}
    new = read("prices/entsoe-de-2020.csv", **keys)
    assert outline(new) == (366 * 96 - 100, "2019-12-31 23:00", "2020-12-31 23:00", 1)
    assert utc(np.ravel(new.gaps())) == ["2020-10-24 22:00", "2020-10-25 23:00"]
    assert (new.value < 0).sum() == 1823
    old = read("prices/entsoe-2016.csv", zone="Europe/London", **keys)
    assert outline(old) == (8784, "2015-12-31 23:00", "2016-12-31 23:00", 0)


def test_smard():
    keys = {"file": "prices/smard-2024.csv", "unit": "EUR/MWh"}
    german = read(column="Deutschland/Luxemburg [€/MWh] Originalauflösungen", **keys)
    assert outline(german) == (8784, "2023-12-31 23:00", "2024-12-31 23:00", 0)
    assert ((german.value < 0).sum(), german.value.min(), german.value.max()) == pytest.approx(
        (457, -0.13545, 0.93628)
    )
    table = pd.read_csv(
        DATA / keys["file"], sep=";", decimal=",", thousands=".", na_values="-"
    ).iloc[:, 2:]
    for column in table.dropna(axis=1, how="all"):
        assert read(column=column, **keys).value * 1000 == pytest.approx(
            table[column].dropna().to_numpy()
        )


def test_rye():
    keys = {"column": "wind_production", "unit": "kWh", "timezone": "UTC"}
    wind = read("microgrids/rye/*.csv", **keys)
    assert outline(wind)[1:] == ("2020-01-01 13:00", "2021-03-08 01:00", 0)
    assert (
        (wind.value < -500).sum()
        == len(wind) - len(read("microgrids/rye/*.csv", valid=(-10, 250), **keys))
        == 2
    )


@pytest.mark.parametrize(("name", "column"), [("load", "total_consumption"), ("pv", "total_pv")])
def test_homes(name, column):
    readings = read(f"microgrids/homes/{name}_*.csv", column=column, zone="America/New_York")
    assert outline(readings) == (90 * 24, "2019-05-01 04:00", "2019-07-30 04:00", 0)


def test_flensburg():
    keys = {"file": "heat/flensburg.csv", "column": "Overall heat load in MW", "unit": "MW"}
    readings = read(timezone="Etc/GMT-1", **keys)
    assert outline(readings) == (26304, "2013-12-31 23:00", "2016-12-31 23:00", 0)
    assert readings.value[0] == pytest.approx(167_590)
    with pytest.raises(InputError, match="Etc/GMT-1"):
        read(**keys)
    assert len(read(timezone="Europe/Berlin", **keys)) == 26304 - 3


def test_rivers():
    blank_days = []
    for name in ("jasper", "mehama", "vida"):
        table = pd.read_csv(DATA / f"rivers/{name}.txt", sep="\t", comment="#", dtype=str)[1:]
        cfs = table.iloc[:, 3].dropna().astype(float).to_numpy()
        readings = read(
            f"rivers/{name}.txt", column=table.columns[3], unit="cfs", zone="America/Los_Angeles"
        )
        assert readings.value == pytest.approx(cfs * 0.0283168466)
        assert utc(readings.end[-1:]) == ["2018-01-01 08:00"]
        assert set(readings.end - readings.start) == {23 * 3600, 24 * 3600, 25 * 3600}
        blank_days.append(len(table) - len(readings))
    assert sorted(blank_days) == [0, 1, 1]
