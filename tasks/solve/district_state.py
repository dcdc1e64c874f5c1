"""What one district plan hands to the next."""

from collections.abc import Sequence

import numpy as np

from solvers import district as solver
from solvers.district.pipes import Pipes
from tasks.horizon import HOUR, Horizon
from tasks.site.district import Site
from tasks.solve.base import Earlier, Problem, Schedule, State
from tasks.solve.district_plant import initial_water_c
from tasks.solve.states import previous_end


def start_state(
    site: Site, plant: solver.District, horizon: Horizon, earlier: Sequence[Earlier]
) -> State:
    supply, back = initial_water_c(site, plant.network)
    initial: State = {
        "stored_kwh": {store.name: store.start_kwh for store in (*site.battery, *site.heat_store)},
        "unit_kw": dict.fromkeys(unit.name for unit in plant.units),
        "supply_c": {node: [supply] for node in plant.network.nodes},
        "return_c": {node: [back] for node in plant.network.nodes},
    }
    ended = previous_end(earlier, horizon)
    return {
        part: ended[part] if ended.get(part, {}).keys() == own.keys() else own
        for part, own in initial.items()
    }


def solver_start(problem: Problem) -> solver.Start:
    plant, state = problem.plant, problem.start
    unit_kw = [state["unit_kw"][unit.name] for unit in plant.units]
    supply, back = (
        np.array([state[side][node] for node in plant.network.nodes])
        for side in ("supply_c", "return_c")
    )
    stored = np.array([state["stored_kwh"][store.name] for store in plant.stores])
    return solver.Start(stored, supply, back, None if None in unit_kw else np.array(unit_kw))


def end_state(problem: Problem, values: Schedule) -> State:
    """A real unit or store stops at its limit, whatever the replay asked of it."""
    plant = problem.plant
    memory = len(Pipes(plant.network, problem.horizon.step_seconds / HOUR).links)
    return {
        "stored_kwh": {
            s.name: float(values[s.name, "stored_kwh"][-1].clip(s.min_kwh, s.capacity_kwh))
            for s in plant.stores
        },
        "unit_kw": {
            u.name: float(values[u.name, "power_kw"][-1].clip(u.min_kw, u.max_kw))
            for u in plant.units
        },
    } | {
        side: {
            node: values[f"node {node}", side][-memory:].tolist() for node in plant.network.nodes
        }
        for side in ("supply_c", "return_c")
    }
