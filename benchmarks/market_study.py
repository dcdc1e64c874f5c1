"""A made-up plant with one reservoir, on a real river, that sells at real prices for a year."""

import tempfile
from datetime import date
from pathlib import Path

from benchmarks.measure import SHARED, markdown
from flows.backfill import backfill_sites, load_sites
from flows.runtime.request import Request

FILES = {
    "units.csv": "unit,reservoir,max_mw\nturbine,lake,100\n",
    "curves.csv": "unit,slope,intercept\nturbine,0.5,0\n",
    "reservoirs.csv": (
        "reservoir,min_mm3,max_mm3,initial_mm3,inflow,min_release_m3s\nlake,0,200,100,river,10\n"
    ),
    "site.toml": f"""
name = "market"
model = "hydrothermal"
timezone = "Europe/Berlin"
step = "1h"
currency = "EUR"
[series.price]
file = "{SHARED}/data/prices/entsoe-2016.csv"
column = "Day-ahead Price [EUR/MWh]"
unit = "EUR/MWh"
known_ahead = true
[series.river]
file = "{SHARED}/data/rivers/vida.txt"
column = "172063_00060_00003"
unit = "cfs"
[system]
units = "units.csv"
reservoirs = "reservoirs.csv"
curves = "curves.csv"
[market]
[method.ahead]
look_ahead = "28d"
""",
}


def tables():
    if not SHARED.is_dir():
        return
    with tempfile.TemporaryDirectory() as folder:
        for name, text in FILES.items():
            (Path(folder) / name).write_text(text)
        sites = load_sites([Path(folder) / "site.toml"])
        found = backfill_sites(sites, Request(date(2016, 1, 4), date(2016, 12, 25)))
    costs = {row["method"]: row["realised_cost"] for row in found.methods}
    costs |= {row["name"]: row["cost"] for row in found.yardsticks}
    simple = costs["run-of-river"]
    rows = [(name, f"{-cost:,.0f}", f"{cost / simple - 1:.1%}") for name, cost in costs.items()]
    yield markdown(("Operation", "Income (EUR)", "Over run-of-river"), rows)
