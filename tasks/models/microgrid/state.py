"""What one microgrid plan hands to the next."""

from collections.abc import Sequence
from typing import NotRequired, TypedDict

from solvers import microgrid as solver
from solvers.commitment import final_status
from tasks import plans
from tasks.horizon import HOUR, Horizon, local_time
from tasks.models.microgrid.site import Method, Site
from tasks.models.states import LONG_HOURS, UnitState, carried, previous_end, unit_state


class State(TypedDict):
    units: dict[str, UnitState]
    stored_kwh: dict[str, float]
    peak_kw: NotRequired[float]
    given_peak_kw: NotRequired[float]  # from the site file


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
        state["peak_kw"], state["given_peak_kw"] = max([given, *peaks]), given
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


def end_state(problem: Problem, decision: solver.Decision, dispatch: solver.Dispatch) -> State:
    """Its peak is this day's alone, so that a planned peak gives way to the real one later."""
    plant, hours = problem.plant, problem.horizon.hours
    before = solver_start(plant, problem.start).units
    units = {
        unit.name: unit_state(
            final_status(decision.is_on[n], dispatch.unit_kw[n], hours, before[n]),
            max(unit.min_up_hours, unit.min_down_hours),
            unit.ramp_kw_per_hour is not None,
        )
        for n, unit in enumerate(plant.units)
    }
    stored = {store.name: float(decision.stored_kwh[n, -1]) for n, store in enumerate(plant.stores)}
    peak = max(float(dispatch.import_kw.max()), problem.start.get("given_peak_kw", 0.0))
    return {"units": units, "stored_kwh": stored, "peak_kw": peak}
