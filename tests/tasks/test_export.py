import numpy as np
import pandas as pd
import pytest

from tasks.report.export import encode


@pytest.mark.parametrize("rows", [0, 1, 6])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/St_Johns", "UTC"])
def test_csv_is_what_pandas_writes(zone, rows):
    times = pd.date_range("2025-10-26 00:00", periods=6, freq="30min", tz="UTC").tz_convert(zone)
    table = pd.DataFrame(
        {
            "time": times,
            "fine": times + pd.Timedelta("1ms"),
            "gappy": times.where(np.arange(6) != 2),
            "day": times.date,
            "kw": [0.1, np.nan, 1e-7, -2.0, 1e20, 0.1],
            "count": range(6),
            "is_on": [True, False] * 3,
            "name": ['a,"b"', None, "line\nbreak", "", "é", "x"],
            "list": [[1], None, True, 1, 1.5, "x"],
        }
    ).head(rows)
    written = table.copy()
    for name in ("time", "fine", "gappy"):
        written[name] = table[name].astype("str").str.replace(" ", "T")
    assert encode(table, "csv").decode() == written.to_csv(index=False, lineterminator="\n")
