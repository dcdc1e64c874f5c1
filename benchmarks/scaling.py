"""What ten times the days, the sites and the stored readings cost, in time and in memory."""

import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import in_new_process, markdown, timed
from flows.backfill import backfill_sites, load_sites
from flows.dispatch import run_site
from flows.runtime.request import Request

LAST = date(2025, 6, 30)
SITE = """
name = "{name}"
model = "microgrid"
timezone = "UTC"
step = "1h"
currency = "EUR"
series.power = {{ file = "{name}.csv", column = "load", unit = "kW" }}
series.pv = {{ file = "{name}.csv", column = "pv", unit = "kW" }}
grid = {{ buy = 0.3, sell = 0.05, period = [{{ hours = "00:00-06:00", buy = 0.15 }}] }}
battery = [{{ name = "battery", capacity_kwh = 10, max_kw = 5, round_trip_efficiency = 0.9 }}]
"""


def write_site(folder, number, days):
    """A generated home, metered every 15 minutes."""
    times = pd.date_range(end=LAST + timedelta(1), periods=96 * days + 1, freq="15min")
    noise = np.random.default_rng(number).uniform(0.3, 1.7, (2, len(times)))
    sun = np.sin((times.hour.to_numpy() - 6) / 12 * np.pi).clip(min=0)
    table = pd.DataFrame({"load": noise[0], "pv": 3 * sun * noise[1]}, times.rename("time"))
    table.round(3).to_csv(folder / f"home-{number}.csv")
    (path := folder / f"home-{number}.toml").write_text(SITE.format(name=f"home-{number}"))
    return path


def backfill(folder, sites, days):
    """With yardsticks and reports, into one warehouse."""
    loaded = load_sites([write_site(folder, number, days + 30) for number in range(sites)])
    seconds, outcome = timed(backfill_sites, loaded, Request(LAST - timedelta(days - 1), LAST))
    assert outcome.as_json()["planned"] == 2 * sites * days
    return seconds


def first_run(folder, days):
    return timed(run_site, write_site(folder, 0, days), LAST)[0]


def later_run(folder, days):
    """The export has gained a day since the last run."""
    path, export = write_site(folder, 0, days), folder / "home-0.csv"
    lines = export.read_text().splitlines(keepends=True)
    export.write_text("".join(lines[:-96]))
    run_site(path, LAST - timedelta(1))
    export.write_text("".join(lines))
    return timed(run_site, path, LAST)[0]


def warmed(work, *sizes):
    """Imports are left out, or they would hide the growth."""
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        backfill(Path(first), 1, 2)
        return work(Path(second), *sizes)


def tables():
    cases = {
        "A backfill of 100 days, and of 1,000": (backfill, (1, 100), (1, 1_000)),
        "A 10-day backfill of 5 sites, and of 50": (backfill, (5, 10), (50, 10)),
        "A first run on 3 years of readings, and on 30": (first_run, (1_096,), (10_960,)),
        "The next day's run on the same": (later_run, (1_096,), (10_960,)),
    }
    rows = []
    for what, (work, *sizes) in cases.items():
        (small, small_mb), (large, large_mb) = (in_new_process(warmed, work, *own) for own in sizes)
        times = f"{small:.1f} s and {large:.1f} s", f"{large / small:.1f}"
        rows.append((what, *times, f"{small_mb:.0f} MB and {large_mb:.0f} MB"))
    yield markdown(("What", "Time", "Ratio", "Peak memory"), rows)
