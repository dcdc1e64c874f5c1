"""Reading long files: local day-first stamps, semicolons and decimal commas."""

import tempfile
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Row, in_new_process, peak_megabytes, timed
from tasks.ingest.stage import ingest
from tasks.models.examples import write_example
from tasks.site.load import parse_site, read_site


def write(folder, years):
    times = pd.date_range(
        "1990-01-01", periods=int(years * 35_064), freq="15min", tz="America/New_York"
    )
    wall = times.tz_localize(None)
    days = pd.Series(wall.normalize()).astype("category").map(lambda day: f"{day:%d.%m.%Y} ")
    clock = pd.Series(wall - wall.normalize()).astype("category").map(lambda t: str(t)[-8:-3])
    values = np.random.default_rng(0).uniform(10, 90, len(times)).round(2)
    table = pd.DataFrame({"time": days.astype(str) + clock.astype(str), "power_kw": values})
    table.to_csv(folder / "meter.csv", sep=";", decimal=",", index=False)


def load(path, cache):
    settings = read_site(path)
    del settings["series"]["heat"]
    site, before = parse_site(settings, path), peak_megabytes()
    return timed(ingest, site, path, [], cache)[0], peak_megabytes() - before


def measure():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path, found = write_example("turbine", folder, date(2025, 1, 1)), {}
        for years in (10, 100):
            write(folder, years)
            found[years], _ = in_new_process(load, path, folder / "cache")
            if years == 10:
                (again, _), _ = in_new_process(load, path, folder / "cache")
    (seconds, megabytes), (more_seconds, more_megabytes) = found.values()
    yield Row("Ten years of 15-minute readings", f"{seconds:.2f} s, {megabytes:.0f} MB", "3 s")
    yield Row("The same file again", f"{again:.2f} s")
    growth = f"{more_seconds / seconds:.1f} times the time, {more_megabytes / megabytes:.1f} times the memory"
    yield Row("A hundred years", growth, "10 times")
