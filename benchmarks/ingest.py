"""Reading long files: local day-first stamps, semicolons and decimal commas."""

import tempfile
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Row, in_new_process, peak_megabytes, timed
from tasks.ingest.stage import ingest
from tasks.models.examples import write_example
from tasks.site.load import parse_site, read_site
from tests.support import read_series
from tests.tasks.ingest import test_layouts as layouts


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


def layout_seconds(folder, years):
    for name, write_as in LAYOUTS.items():
        load = layouts.known("2010-01-01", 30 if name == "NEM12" else 15, years * 365, "Etc/GMT-10")
        content, keys = write_as(load)
        yield timed(partial(read_series, zone="Etc/GMT-10", **keys), folder, content)[0]


def combined(layout, form):
    def write_as(load):
        rows, keys = layouts.LAYOUTS[layout](load)
        return layouts.FORMATS[form](rows), keys

    return write_as


LAYOUTS = {
    "A row for each day": combined("by_clock", "csv"),
    "Settlement periods": combined("periods", "csv"),
    "Year, month, day, hour and minute": combined("in_parts", "csv"),
    "Two registers in rows": combined("tariff_rows", "csv"),
    "JSON records": combined("offsets", "records"),
    "An HTML table": combined("offsets", "html"),
    "NEM12": lambda load: (layouts.nem12(load), {"column": "E1", "unit": "kWh"}),
    "Green Button": lambda load: (layouts.green_button(load, [1]), {"unit": "kWh"}),
}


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
    yield Row("Ten years of 15-minute readings", f"{seconds:.2f} s, {megabytes:.0f} MB")
    yield Row("The same file again", f"{again:.2f} s")
    growth = f"{more_seconds / seconds:.1f} times the time, {more_megabytes / megabytes:.1f} times the memory"
    yield Row("A hundred years", growth)
    with tempfile.TemporaryDirectory() as name:
        short, long = (list(layout_seconds(Path(name), years)) for years in (1, 10))
    for what, year, decade in zip(LAYOUTS, short, long, strict=True):
        yield Row(f"{what}, ten years", f"{decade:.1f} s, {decade / year:.0f} times one year")
