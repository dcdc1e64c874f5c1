"""The turbine in the pipeline."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from solvers import turbine as solver
from solvers.arrays import Floats
from solvers.errors import PlantError
from tasks.errors import InputError, suggest
from tasks.horizon import Horizon
from tasks.ingest.turbine_table import read_turbine
from tasks.site.tariff import price_values
from tasks.site.turbine import Site
from tasks.solve.base import (
    FEASIBLE,
    OPTIMAL,
    Actuals,
    Earlier,
    Plan,
    Problem,
    Schedule,
    Settlement,
    State,
    previous,
)
from tasks.uncertainty.base import Uncertainty

ANY = "any"


def build_plant(site: Site, folder: Path) -> solver.Turbine:
    settings = site.turbine
    efficiency = site.boiler.efficiency if site.boiler else 1.0
    costs = settings.model_dump(include={"start_cost", "move_cost"}, exclude_none=True)
    try:
        if settings.transitions:
            plant = read_turbine(folder, settings.transitions, settings, efficiency)
        else:
            plant = solver.c65(settings.forbidden_krpm, efficiency, **costs)
    except (PlantError, InputError) as error:
        key = "transitions" if settings.transitions else "forbidden_krpm"
        raise PlantError(f"turbine.{key}: {error}") from None
    if str(settings.initially) not in (ANY, *plant.states):
        hint = suggest(str(settings.initially), (ANY, *plant.states))
        raise PlantError(f"turbine.initially: there is no state '{settings.initially}'. {hint}")
    return plant


def start_state(
    site: Site, plant: solver.Turbine, horizon: Horizon, earlier: Sequence[Earlier]
) -> State:
    last = previous(earlier, horizon)
    if last and last.planned.get("state") in plant.states:
        return {"state": last.planned["state"]}
    initial = str(site.turbine.initially)
    return {"state": initial if initial in plant.states else None}


def solve(problem: Problem, uncertainty: Uncertainty) -> Plan:
    plant, settings = problem.plant, uncertainty.settings
    found = _search(problem, uncertainty)
    output = found.output(plant)
    schedule = {("turbine", name): values.astype(float) for name, values in vars(output).items()}
    for name in ("speed_krpm", "valve_pct"):
        if (set_points := getattr(plant, name)) is not None:
            schedule["turbine", name] = set_points[output.transition]
    planned = solver.settle(
        output, _conditions(problem, uncertainty.forecast.mean), plant.boiler_efficiency
    )
    warnings = []
    if settings.kind == "spike":
        high = _conditions(problem, uncertainty.upper)
        low = _conditions(problem, uncertainty.lower)
        if count := int((low.sell > high.buy).sum()):
            warnings.append(
                f"Selling pays more than buying in {count} step(s), so the spike objective is "
                "a safe ceiling on the worst case, not the worst case itself."
            )
    return Plan(
        status=OPTIMAL if found.bound >= found.objective else FEASIBLE,
        objective=found.objective,
        bound=found.bound,
        schedule=schedule | _flows(planned),
        end_state={"state": plant.states[plant.target[found.path[-1]]]},
        details={"passes": found.passes, "set_points": solver.set_points(plant, found.path)},
        warnings=warnings,
    )


def _search(problem: Problem, uncertainty: Uncertainty) -> solver.Plan:
    plant, start = problem.plant, problem.start["state"]
    forecast, settings = uncertainty.forecast, uncertainty.settings
    if uncertainty.uses_scenarios:
        scenarios = _conditions(problem, forecast.scenarios)
        return solver.plan_expected(plant, scenarios, forecast.probabilities, start)
    low = _conditions(problem, uncertainty.lower or forecast.mean)
    high = _conditions(problem, uncertainty.upper or forecast.mean)
    if settings.kind != "spike":
        return solver.plan_box(plant, low, high, start)
    std = _conditions(problem, forecast.std)
    power_kw, heat_kw = settings.spike * std.power_kw, settings.spike * std.heat_kw
    return solver.plan_spike(
        plant, low, high, power_kw, heat_kw, start, settings.algorithm, settings.tolerance
    )


def audit(problem: Problem, plan: Plan) -> list[str]:
    output = _output(plan.schedule)
    return solver.audit(problem.plant, output, len(problem.horizon), problem.start["state"])


def settle(
    problem: Problem, plan: Plan, actuals: Actuals, earlier: Sequence[Earlier]
) -> Settlement:
    conditions = _conditions(problem, actuals)
    settled = solver.settle(_output(plan.schedule), conditions, problem.plant.boiler_efficiency)
    realised = _flows(settled) | {("site", "cost"): settled.cost}
    # The grid and the boiler have no limits here, so the actuals cannot break one.
    return Settlement(float(settled.cost.sum()), violations=0, realised=realised)


def _conditions(problem: Problem, values: Mapping[str, Floats]) -> solver.Conditions:
    site, horizon = problem.site, problem.horizon
    buy, sell = site.grid.prices(horizon, values)
    heat_kw = values.get("heat", np.zeros(len(horizon)))
    fuel_price = price_values(site.fuel.price, values, len(horizon))
    return solver.Conditions(horizon.hours, values["power"], heat_kw, buy, sell, fuel_price)


def _output(schedule: Schedule) -> solver.Output:
    names = ("power_kw", "heat_kw", "fuel_kw", "fixed_cost")
    transition = schedule["turbine", "transition"].astype(np.int64)
    return solver.Output(transition, *(schedule["turbine", name] for name in names))


def _flows(settled: Any) -> Schedule:
    return {
        ("grid", "import_kw"): settled.import_kw,
        ("grid", "export_kw"): settled.export_kw,
        ("boiler", "heat_kw"): settled.boiler_kw,
        ("vent", "heat_kw"): settled.vented_kw,
    }
