"""Whether a 90% interval holds 90% of the steps, over a year of real data."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

from benchmarks.measure import SHARED, markdown
from tasks.forecast import forecast
from tasks.forecast.history import History
from tasks.ingest.stage import ingest
from tasks.site.load import parse_site
from tasks.site.schema import Method

SERIES = {
    "Rye load": (
        "Europe/Oslo",
        date(2020, 3, 1),
        {"file": "microgrids/rye/*.csv", "column": "consumption", "unit": "kWh", "timezone": "UTC"},
    ),
    "Flensburg heat": (
        "Europe/Berlin",
        date(2016, 1, 1),
        {
            "file": "heat/flensburg.csv",
            "column": "Overall heat load in MW",
            "unit": "MW",
            "timezone": "Etc/GMT-1",
        },
    ),
}


def coverage(zone, first, series, kind, every=1):
    path = Path(SHARED / "data" / "site.toml")
    site = parse_site(
        {
            "name": "s",
            "model": "microgrid",
            "timezone": zone,
            "step": "1h",
            "currency": "EUR",
            "series": {"power": series},
        },
        path,
    )
    readings = {"power": ingest(site, path, [])["power"].readings}
    method = Method.model_validate(
        {"forecast": {"kind": kind}, "uncertainty": {"kind": "box", "coverage": 0.9}}
    )
    inside, error, size = [], 0.0, 0.0
    for day in range(0, 365, every):
        horizon = site.horizon(first + timedelta(day))
        history = History.seen_at(
            horizon.start, horizon, readings, site.series, method.history_days
        )
        box = method.uncertainty.build(forecast(history, method.forecast, method.error_days))
        actual = readings["power"].means(horizon.edges)
        inside += list((box.lower["power"] <= actual) & (actual <= box.upper["power"]))
        error, size = error + np.abs(box.forecast.mean["power"] - actual).sum(), size + actual.sum()
    return float(np.mean(inside)), error / size


def tables():
    if SHARED.is_dir():
        rows = [
            (name, f"`{kind}`", *(f"{x:.1%}" for x in coverage(*given, kind)))
            for name, given in SERIES.items()
            for kind in ("regression", "rolling")
        ]
        yield markdown(("Series", "Forecast", "Steps covered", "Mean error"), rows)
