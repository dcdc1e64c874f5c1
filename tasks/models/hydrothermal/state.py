"""What one hydrothermal plan hands to the next."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from solvers import hydrothermal as solver
from solvers.commitment import Status, final_status
from tasks import plans
from tasks.horizon import Horizon
from tasks.models.hydrothermal.site import Method, Site
from tasks.models.hydrothermal.tables import Plant
from tasks.models.states import LONG_HOURS, UnitState, carried, previous_end, unit_state


class State(TypedDict):
    units: dict[str, UnitState]
    level_mm3: dict[str, float]
    in_transit_m3s: dict[str, list[float]]  # by reservoir: its last releases, still on their way


Problem = plans.Problem[Site, Plant, State, Method]


def start_state(
    site: Site, plant: Plant, horizon: Horizon, earlier: Sequence[plans.Earlier[State]]
) -> State:
    names = [reservoir.name for reservoir in plant.system.reservoirs]
    statuses = (
        UnitState(is_on=bool(is_on), hours=LONG_HOURS, power=None) for is_on in plant.initially_on
    )
    initial: State = {
        "units": dict(zip((unit.name for unit in plant.system.units), statuses, strict=True)),
        "level_mm3": dict(zip(names, plant.initial_mm3.tolist(), strict=True)),
        "in_transit_m3s": {name: [] for name in names},
    }
    ended = previous_end(earlier, horizon) or initial
    return State(
        units=carried(initial["units"], ended.get("units", {})),
        level_mm3=carried(initial["level_mm3"], ended.get("level_mm3", {})),
        in_transit_m3s=carried(initial["in_transit_m3s"], ended.get("in_transit_m3s", {})),
    )


def solver_start(problem: Problem) -> solver.Start:
    system, state = problem.plant.system, problem.start
    levels = [np.clip(state["level_mm3"][r.name], r.min_mm3, r.max_mm3) for r in system.reservoirs]
    statuses = [Status(**state["units"][unit.name]) for unit in system.units]
    return solver.Start(
        statuses, np.array(levels), [state["in_transit_m3s"][r.name] for r in system.reservoirs]
    )


def end_state(problem: Problem, dispatch: solver.Dispatch) -> State:
    system, hours = problem.plant.system, problem.horizon.hours
    state: State = {"units": {}, "level_mm3": {}, "in_transit_m3s": {}}
    for unit, before, is_on, power in zip(
        system.units, solver_start(problem).units, dispatch.is_on, dispatch.power_mw, strict=True
    ):
        longest = max(unit.min_up_hours, unit.min_down_hours)
        state["units"][unit.name] = unit_state(
            final_status(is_on, power, hours, before), longest, has_ramp=True
        )
    for number, reservoir in enumerate(system.reservoirs):
        released = dispatch.spill_m3s[number] + dispatch.flow_m3s[
            [unit.reservoir == number for unit in system.units]
        ].sum(axis=0)
        state["level_mm3"][reservoir.name] = float(dispatch.level_mm3[number, -1])
        state["in_transit_m3s"][reservoir.name] = released[
            max(len(hours) - reservoir.travel_steps, 0) :
        ].tolist()
    return state
