"""What one district plan hands to the next."""

from collections.abc import Sequence
from typing import TypedDict, TypeVar

import numpy as np

from solvers import district as solver
from solvers.district.pipes import Pipes
from tasks import plans
from tasks.horizon import HOUR, Horizon
from tasks.models.district.site import Method, Site
from tasks.models.district.tables import initial_water_c
from tasks.models.gauges import Gauge, Known, Shows, with_levels
from tasks.models.states import previous_end
from tasks.plans import Schedule

T = TypeVar("T")


class State(TypedDict):
    stored_kwh: dict[str, float]
    unit_kw: dict[str, float | None]
    supply_c: dict[str, list[float]]  # by node: the last steps, as long as the pipes remember
    return_c: dict[str, list[float]]


Problem = plans.Problem[Site, solver.District, State, Method]


def start_state(
    site: Site, plant: solver.District, horizon: Horizon, earlier: Sequence[plans.Earlier[State]]
) -> State:
    supply, back = initial_water_c(site, plant.network)
    initial = State(
        stored_kwh={store.name: store.start_kwh for store in (*site.battery, *site.heat_store)},
        unit_kw=dict.fromkeys(unit.name for unit in plant.units),
        supply_c={node: [supply] for node in plant.network.nodes},
        return_c={node: [back] for node in plant.network.nodes},
    )
    ended = previous_end(earlier, horizon) or initial
    return State(
        stored_kwh=_if_same_parts(ended.get("stored_kwh", {}), initial["stored_kwh"]),
        unit_kw=_if_same_parts(ended.get("unit_kw", {}), initial["unit_kw"]),
        supply_c=_if_same_parts(ended.get("supply_c", {}), initial["supply_c"]),
        return_c=_if_same_parts(ended.get("return_c", {}), initial["return_c"]),
    )


def _if_same_parts(ended: dict[str, T], initial: dict[str, T]) -> dict[str, T]:
    return ended if ended.keys() == initial.keys() else initial


def solver_start(problem: Problem) -> solver.Start:
    plant, state = problem.plant, problem.start
    unit_kw = [state["unit_kw"][unit.name] for unit in plant.units]
    supply, back = (
        np.array([side[node] for node in plant.network.nodes])
        for side in (state["supply_c"], state["return_c"])
    )
    stored = np.array([state["stored_kwh"][store.name] for store in plant.stores])
    return solver.Start(stored, supply, back, None if None in unit_kw else np.array(unit_kw))


def end_state(problem: Problem, values: Schedule) -> State:
    """A real unit or store stops at its limit, whatever the replay asked of it."""
    plant = problem.plant
    memory = len(Pipes(plant.network, problem.horizon.step_seconds / HOUR).links)

    def recent_c(side: str) -> dict[str, list[float]]:
        return {
            node: values[f"node {node}", side][-memory:].tolist() for node in plant.network.nodes
        }

    return {
        "stored_kwh": {
            s.name: float(values[s.name, "stored_kwh"][-1].clip(s.min_kwh, s.capacity_kwh))
            for s in plant.stores
        },
        "unit_kw": {
            u.name: float(values[u.name, "power_kw"][-1].clip(u.min_kw, u.max_kw))
            for u in plant.units
        },
        "supply_c": recent_c("supply_c"),
        "return_c": recent_c("return_c"),
    }


def gauges(site: Site, plant: solver.District) -> dict[str, Gauge]:
    """Its units are always on."""
    return {
        s.name: Gauge(Shows.LEVEL, "initial_kwh", (s.name, "stored_kwh"), s.capacity_kwh)
        for s in plant.stores
    }


def read(plant: solver.District, state: State) -> dict[str, float]:
    return state["stored_kwh"]


def put(plant: solver.District, state: State, known: Known) -> State:
    levels, state = with_levels(state["stored_kwh"], known), state.copy()
    state["stored_kwh"] = {
        store.name: max(levels[store.name], store.min_kwh) for store in plant.stores
    }
    return state
