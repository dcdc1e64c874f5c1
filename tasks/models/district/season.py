"""The plant as it is run on one day: at that day's flow, and without the units that are off."""

from dataclasses import replace

import numpy as np

from solvers import district as solver
from solvers.district.plant import WATER_KG_PER_M3, WATER_KJ_PER_KG_K
from solvers.errors import SolveError
from tasks.measured import Values
from tasks.models.district.site import BY_FORECAST
from tasks.models.district.state import Problem

MOST_DROP_K = 200  # from supply to return


def flow_share(problem: Problem, mean: Values, upper: Values) -> float:
    """Of the listed flow."""
    plant, given = problem.plant, problem.site.heat_network
    if not given.flow:
        return 1.0
    if given.flow == BY_FORECAST:
        load_kw = plant.node_load.sum(axis=0) @ [upper[name] for name in plant.series]
        share = min(load_kw.max() / plant.listed_heat_kw, 1.0)
    else:
        share = mean[given.flow].mean() * WATER_KG_PER_M3 / plant.network.source_kg_s.sum()
    return float(max(share, given.min_flow_share))


def plant_of_the_day(problem: Problem, share: float) -> solver.District:
    plant, day = problem.plant, problem.horizon.date
    pairs = zip(plant.units, problem.site.machines, strict=True)
    units = tuple(_off(unit) if keys.is_off(day) else unit for unit, keys in pairs)
    return replace(plant, units=units, network=plant.network.at_flow(share))


def _off(unit: solver.Unit) -> solver.Unit:
    limits = {"min_kw": 0.0, "max_kw": 0.0, "min_kvar": 0.0, "max_kvar": 0.0}
    ramps = {"ramp_kw_per_hour": np.inf, "ramp_kvar_per_hour": np.inf}
    return replace(unit, **(limits | ramps))  # type: ignore[arg-type]


def require_enough_flow(plant: solver.District, mean: Values) -> None:
    """So little water would outlast the day in the pipes, and be excused as inherited."""
    load_kw = (plant.node_load.sum(axis=0) @ [mean[name] for name in plant.series]).mean()
    flow_kg_s = plant.network.source_kg_s.sum()
    if load_kw > MOST_DROP_K * WATER_KJ_PER_KG_K * flow_kg_s:
        raise SolveError(
            f"a flow of {flow_kg_s:.3g} kg/s cannot carry a heat load of {load_kw:,.0f} kW. "
            "Check the units of the nodes' heat_load_kw, the flows and the series"
        )
