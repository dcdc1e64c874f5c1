"""A microgrid site as the solver's plant."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from solvers import microgrid as solver
from solvers.microgrid.settle import shortage_price
from tasks.horizon import HOUR
from tasks.models.microgrid.site import Site
from tasks.site.equipment import limit

# The keys of a unit that the solver takes as they are.
UNIT_FIGURES = {
    "min_kw",
    "max_kw",
    "cost_per_kwh",
    "cost_per_hour",
    "start_cost",
    "heat_ratio",
    "ramp_kw_per_hour",
}


def build_plant(site: Site, folder: Path) -> solver.Microgrid:
    units = tuple(
        solver.Unit(
            name,
            min_up_hours=unit.min_up.total_seconds() / HOUR,
            min_down_hours=unit.min_down.total_seconds() / HOUR,
            **unit.model_dump(include=UNIT_FIGURES),
        )
        for unit in site.unit
        for name in unit.names
    )
    stores = tuple(
        solver.Store(**store.model_dump(exclude={"initial_kwh"}), holds_heat=holds_heat)
        for holds_heat, kind in ((False, site.battery), (True, site.heat_store))
        for store in kind
    )
    grid, boiler = site.grid, site.boiler
    plant = solver.Microgrid(
        units,
        stores,
        boiler_efficiency=boiler.efficiency if boiler else 1.0,
        boiler_kw=limit(boiler.max_kw) if boiler else 0.0,
        import_kw=limit(grid.max_import_kw) if grid else 0.0,
        export_kw=limit(grid.max_export_kw) if grid else 0.0,
        peak_charge=grid.monthly_peak_charge if grid else 0.0,
        unserved_power_price=site.unserved.power_price,
        unserved_heat_price=site.unserved.heat_price,
    )
    if not grid and plant.unserved_power_price is None:  # an island has nowhere else to turn
        one = np.ones(1)
        return replace(
            plant, unserved_power_price=shortage_price(plant, solver.Conditions(one, one, 0 * one))
        )
    return plant
