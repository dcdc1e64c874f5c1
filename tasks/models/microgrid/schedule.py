"""A microgrid plan as a schedule, and back."""

from collections.abc import Mapping

import numpy as np

from solvers import microgrid as solver
from solvers.arrays import Floats
from solvers.errors import SolveError
from solvers.microgrid.unit_runs import bands_kw
from solvers.parts import values_of
from tasks.forecast.demand import renewable_kw
from tasks.horizon import Horizon
from tasks.models.microgrid.site import Site
from tasks.models.microgrid.state import Problem
from tasks.plans import (
    Schedule,
)
from tasks.site.tariff import price_values

NOTICEABLE_KW = 1e-4
FLOWS = {
    "import_kw": ("grid", "import_kw"),
    "export_kw": ("grid", "export_kw"),
    "spilled_kw": ("spill", "power_kw"),
    "boiler_kw": ("boiler", "heat_kw"),
    "unserved_power_kw": ("unserved", "power_kw"),
    "unserved_heat_kw": ("unserved", "heat_kw"),
}
DEMANDS = {
    "power_kw": ("demand", "power_kw"),
    "heat_kw": ("demand", "heat_kw"),
    "renewable_kw": ("renewables", "power_kw"),
}
IMPORT_CAP = ("grid", "import_cap_kw")
BANDS = ("lowest_kw", "highest_kw", "most_kw")
# A unit that follows a rule has this quantity, and its `is_on` is only what is expected.
RULE_QUANTITIES = {
    solver.Rule.HEAT_LED: "follows_heat",
    solver.Rule.POWER_LED: "follows_power",
    solver.Rule.FLAT_OUT: "runs_flat_out",
    solver.Rule.BACKUP: "is_backup",
}
STORE_QUANTITIES = ("charge_kw", "discharge_kw", "stored_kwh")


def to_schedule(
    plant: solver.Microgrid,
    conditions: solver.Conditions,
    decision: solver.Decision,
    dispatch: solver.Dispatch,
) -> Schedule:
    schedule: Schedule = {}
    for number, unit in enumerate(plant.units):
        schedule[unit.name, "is_on"] = decision.is_on[number]
        schedule[unit.name, "power_kw"] = dispatch.unit_kw[number]
        if unit.heat_ratio:
            schedule[unit.name, "heat_kw"] = unit.heat_ratio * dispatch.unit_kw[number]
    for number, store in enumerate(plant.stores):
        schedule |= {
            (store.name, name): getattr(decision, name)[number] for name in STORE_QUANTITIES
        }
    schedule |= {key: getattr(dispatch, name) for name, key in FLOWS.items()}
    given = conditions.table()
    return schedule | {key: given[name][0] for name, key in DEMANDS.items()}


def decision_in(plant: solver.Microgrid, schedule: Schedule) -> solver.Decision:
    planned = {asset for asset, quantity in schedule if quantity in ("is_on", "stored_kwh")}
    if planned != {unit.name for unit in plant.units} | {store.name for store in plant.stores}:
        raise SolveError("the site's units or stores have changed since the plan was made")
    stores = (_rows(schedule, plant.stores, name) for name in STORE_QUANTITIES)
    return solver.Decision(_rows(schedule, plant.units, "is_on"), *stores)


def dispatch_in(plant: solver.Microgrid, schedule: Schedule) -> solver.Dispatch:
    flows = {name: schedule[key] for name, key in FLOWS.items()}
    unit_kw = _rows(schedule, plant.units, "power_kw")
    return solver.Dispatch(unit_kw, **flows, undelivered_kw=0 * flows["import_kw"], cost=np.nan)


def demands_in(schedule: Schedule, hours: Floats) -> solver.Conditions:
    return solver.Conditions(
        hours, buy=0 * hours, **{name: schedule[key] for name, key in DEMANDS.items()}
    )


def orders_in(plant: solver.Microgrid, schedule: Schedule, hours: Floats) -> solver.Orders:
    decision, dispatch = decision_in(plant, schedule), dispatch_in(plant, schedule)
    expected = demands_in(schedule, hours)
    store_kw = decision.charge_kw - decision.discharge_kw
    made_kw = values_of(plant.units, "heat_ratio") @ dispatch.unit_kw + dispatch.boiler_kw
    dumped_kw = made_kw - values_of(plant.stores, "holds_heat") @ store_kw - expected.heat_kw
    levels, quantities = levels_in(plant, schedule), {quantity for _, quantity in schedule}
    rule = next((rule for rule, name in RULE_QUANTITIES.items() if name in quantities), None)
    # Release 0.1.0 stored no cap, and a simple controller has none.
    is_capped = plant.peak_charge and not (levels or rule)
    planned_peak_kw = dispatch.import_kw.max() if is_capped else np.inf
    bands = [
        [schedule.get((unit.name, name), own) for name, own in zip(BANDS, implied, strict=True)]
        for unit, implied in zip(plant.units, implied_bands(plant, schedule, hours), strict=True)
    ]
    return solver.Orders(
        hours=hours,
        is_on=decision.is_on,
        unit_kw=dispatch.unit_kw,
        store_kw=store_kw,
        import_cap_kw=schedule.get(IMPORT_CAP, np.full(len(hours), planned_peak_kw)),
        net_kw=expected.power_kw - expected.renewable_kw,
        heat_kw=schedule[DEMANDS["heat_kw"]],
        spilled_kw=dispatch.spilled_kw * (levels is None),
        dumped_kw=dumped_kw.clip(min=0) * (levels is None),
        levels=levels,
        rule=rule,
        bands_kw=np.array(bands),
    )


def levels_in(plant: solver.Microgrid, schedule: Schedule) -> solver.Levels | None:
    if not any((store.name, solver.Levels._fields[0]) in schedule for store in plant.stores):
        return None
    return solver.Levels(*(_rows(schedule, plant.stores, name) for name in solver.Levels._fields))


def implied_bands(plant: solver.Microgrid, schedule: Schedule, hours: Floats) -> list[Floats]:
    return [
        bands_kw(unit, schedule[unit.name, "is_on"], schedule[unit.name, "power_kw"], hours)
        for unit in plant.units
    ]


def rule_of(controller: str) -> solver.Rule:
    return solver.Rule(controller) if controller in RULE_QUANTITIES else solver.Rule.OFF


def _rows(schedule: Schedule, assets: tuple, quantity: str) -> Floats:
    steps = len(schedule["grid", "import_kw"])
    return np.array([schedule[asset.name, quantity] for asset in assets]).reshape(-1, steps)


def conditions_of(site: Site, horizon: Horizon, values: Mapping[str, Floats]) -> solver.Conditions:
    values = {name: values[name] for name in site.needs()}
    nothing = np.zeros(len(horizon))
    buy, sell = site.grid.prices(horizon, values) if site.grid else (nothing, nothing)
    fuel_price = price_values(site.fuel.price, values, len(horizon)) if site.fuel else nothing
    heat_kw = values.get("heat", nothing)
    return solver.Conditions(
        horizon.hours, values["power"], buy, sell, heat_kw, renewable_kw(values), fuel_price
    )


def shortages(problem: Problem, dispatch: solver.Dispatch) -> dict[str, float]:
    hours = problem.horizon.hours
    return {
        "unserved_power_kwh": float(dispatch.unserved_power_kw @ hours),
        "unserved_heat_kwh": float(dispatch.unserved_heat_kw @ hours),
    }


def shortage_warnings(problem: Problem, dispatch: solver.Dispatch, opening: str) -> list[str]:
    return [
        f"{opening} {short @ problem.horizon.hours:,.1f} kWh of {name} unserved, "
        f"first at {problem.horizon.label(int(np.argmax(short > NOTICEABLE_KW)))}."
        for name, short in (
            ("power", dispatch.unserved_power_kw),
            ("heat", dispatch.unserved_heat_kw),
        )
        if (short > NOTICEABLE_KW).any()
    ]
