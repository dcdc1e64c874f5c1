"""What one microgrid plan hands to the next."""

from collections.abc import Sequence
from typing import NotRequired, TypedDict

import numpy as np

from solvers import microgrid as solver
from solvers.commitment import final_status
from tasks import plans
from tasks.horizon import HOUR, Horizon, local_time
from tasks.ingest.readings import Readings
from tasks.models.gauges import PEAK, Gauge, Known, Shows, with_levels, with_statuses
from tasks.models.microgrid.site import Method, Site
from tasks.models.states import LONG_HOURS, UnitState, carried, previous_end, unit_state


class State(TypedDict):
    units: dict[str, UnitState]
    stored_kwh: dict[str, float]
    peak_kw: NotRequired[float]  # the month's, so far


Problem = plans.Problem[Site, solver.Microgrid, State, Method]


def start_state(
    site: Site, plant: solver.Microgrid, horizon: Horizon, earlier: Sequence[plans.Earlier[State]]
) -> State:
    state = _initial(site)
    if ended := previous_end(earlier, horizon):
        state["units"] = carried(state["units"], ended.get("units", {}))
        state["stored_kwh"] = carried(state["stored_kwh"], ended.get("stored_kwh", {}))
    if site.grid and plant.peak_charge:
        peaks = [
            (plan.settled or plan.planned).get("peak_kw", 0.0)
            for plan in earlier
            if local_time(plan.end - 1, site.timezone).month == horizon.date.month
        ]
        given = 0.0 if earlier else site.grid.initial_peak_kw
        state["peak_kw"] = max([given, *peaks])
    return state


def _initial(site: Site) -> State:
    units: dict[str, UnitState] = {}
    for unit in site.unit:
        hours = (
            LONG_HOURS if unit.initially_for is None else unit.initially_for.total_seconds() / HOUR
        )
        status = UnitState(is_on=unit.initially == "on", hours=hours, power=None)
        units |= dict.fromkeys(unit.names, status)
    stores = site.battery + site.heat_store
    stored = {
        store.name: store.min_kwh if store.initial_kwh is None else store.initial_kwh
        for store in stores
    }
    return {"units": units, "stored_kwh": stored}


def solver_start(plant: solver.Microgrid, state: State) -> solver.Start:
    units = [solver.Status(**state["units"][unit.name]) for unit in plant.units]
    stored = [state["stored_kwh"][store.name] for store in plant.stores]
    return solver.Start(units, stored, state.get("peak_kw", 0.0))


def state_of(plant: solver.Microgrid, end: solver.Start) -> State:
    units = {
        unit.name: unit_state(
            status, max(unit.min_up_hours, unit.min_down_hours), unit.ramp_kw_per_hour is not None
        )
        for unit, status in zip(plant.units, end.units, strict=True)
    }
    stored = {
        store.name: float(kwh) for store, kwh in zip(plant.stores, end.stored_kwh, strict=True)
    }
    return State(units=units, stored_kwh=stored, peak_kw=float(end.peak_kw))


def planned_end(problem: Problem, decision: solver.Decision, dispatch: solver.Dispatch) -> State:
    start, hours = solver_start(problem.plant, problem.start), problem.horizon.hours
    statuses = [
        final_status(is_on, output_kw, hours, before)
        for is_on, output_kw, before in zip(
            decision.is_on, dispatch.unit_kw, start.units, strict=True
        )
    ]
    peak_kw = max(start.peak_kw, dispatch.import_kw.max())
    return state_of(
        problem.plant, solver.Start(statuses, decision.stored_kwh[:, -1].tolist(), peak_kw)
    )


def gauges(site: Site, plant: solver.Microgrid) -> dict[str, Gauge]:
    found = {u.name: Gauge(Shows.STATUS, "initially", (u.name, "is_on")) for u in plant.units}
    for store in plant.stores:
        found[store.name] = Gauge(
            Shows.LEVEL, "initial_kwh", (store.name, "stored_kwh"), store.capacity_kwh
        )
    return found | ({PEAK: Gauge(Shows.PEAK, "initial_peak_kw")} if plant.peak_charge else {})


def read(plant: solver.Microgrid, state: State) -> dict[str, float]:
    statuses = {name: float(unit["is_on"]) for name, unit in state["units"].items()}
    return (
        statuses
        | state["stored_kwh"]
        | ({PEAK: state.get("peak_kw", 0.0)} if plant.peak_charge else {})
    )


def put(plant: solver.Microgrid, state: State, known: Known) -> State:
    state = state.copy()
    state["units"] = with_statuses(state["units"], known)
    state["stored_kwh"] = with_levels(state["stored_kwh"], known)
    if plant.peak_charge and PEAK in known.values:
        state["peak_kw"] = known.values[PEAK]
    return state


def metered_peak(site: Site, horizon: Horizon, readings: Readings) -> tuple[float, bool]:
    usual = {"power": int(np.median(readings.end - readings.start))}
    days = (site.horizon(horizon.date.replace(day=day)) for day in range(1, horizon.date.day))
    edges = np.unique(
        np.concatenate([[horizon.start], *(site.meter_edges(day, usual) for day in days)])
    )
    edges = edges[edges <= readings.end[-1]]
    if len(edges) < 2:
        return 0.0, horizon.date.day == 1
    means_kw = readings.means(edges)
    return float(np.nan_to_num(means_kw).max(initial=0.0)), not np.isnan(means_kw).any()
