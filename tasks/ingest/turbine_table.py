"""A user's own transition table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from solvers.turbine import Turbine
from tasks.errors import suggest
from tasks.ingest.plant_table import PlantTable
from tasks.site.series import Layout

COLUMNS = ("from", "to", "steps", "power_kw", "heat_kw", "fuel_kw")


def read_turbine(folder: Path, file: str, layout: Layout, boiler_efficiency: float) -> Turbine:
    table = PlantTable.read(folder, file, COLUMNS, layout)
    sources, targets = table.names("from"), table.names("to")
    steps, power, heat, fuel = (table.numbers(column) for column in COLUMNS[2:])
    cost = table.numbers("cost", default=0.0)
    is_whole = (steps >= 1) & (steps <= 1e9) & (steps == np.round(steps))
    table.require(is_whole, "'steps' must be a whole number from 1 up. Correct it.")
    table.require((heat >= 0) & (fuel >= 0), "heat and fuel cannot be negative. Correct them.")
    is_left = np.isin(targets, sources)
    for row in np.flatnonzero(~is_left):
        table.require(
            is_left,
            f"state '{targets[row]}' is a dead end. Add a row from it, or correct its name. "
            f"{suggest(targets[row], dict.fromkeys(sources))}",
        )
    rows = zip(sources, targets, map(int, steps), power, heat, fuel, cost, strict=True)
    speed, valve = (
        table.numbers(column) if table.table.has(column) else None
        for column in ("speed_krpm", "valve_pct")
    )
    return replace(Turbine.from_rows(rows, boiler_efficiency), speed_krpm=speed, valve_pct=valve)
