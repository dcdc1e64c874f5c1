"""A district plan as a schedule, and back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from solvers import district as solver
from solvers.arrays import Floats
from solvers.errors import SolveError
from tasks.horizon import HOUR
from tasks.models.district.state import Problem, State
from tasks.plans import (
    Plan,
    Schedule,
)


def policy_in(plant: solver.District, plan: Plan[State]) -> solver.Policy:
    def rows(parts: Sequence[Any], quantity: str) -> Floats:
        return np.array([plan.schedule[part.name, quantity] for part in parts])

    planned = [plan.details[name] for name in ("controls", "stores", "series")]
    if planned != [
        [*(unit.name for unit in plant.units), "grid"],
        [store.name for store in plant.stores],
        list(plant.series),
    ]:
        raise SolveError("the site's units, stores or series have changed since the plan was made")
    return solver.Policy(
        np.array([plan.schedule["forecast", name] for name in plant.series]),
        rows(plant.units, "power_kw"),
        rows(plant.units, "kvar"),
        rows(plant.stores, "power_kw"),
        rows(plant.stores, "stored_kwh"),
        np.array(
            [
                plan.schedule.get(
                    (f"node {node}", "return_c"), 0 * plan.schedule["grid", "power_kw"]
                )
                for node in plant.network.nodes
            ]
        ),
        np.array(plan.details["gain"]),
        None if plan.details["rule"] is None else np.array(plan.details["rule"]),
    )


def to_schedule(plant: solver.District, values: Schedule) -> Schedule:
    """The machines and the sources in full, and the rest of each network by its extremes."""
    sources = [
        f"node {node}"
        for node, flow in zip(plant.network.nodes, plant.network.source_kg_s, strict=True)
        if flow
    ]
    shown = {
        "grid",
        *sources,
        *(unit.name for unit in plant.units),
        *(store.name for store in plant.stores),
    }
    schedule = {
        key: rows
        for key, rows in values.items()
        if key[0] in shown and not key[1].startswith("ramp")
    }
    for asset, quantity in (("feeder", "voltage_pu"), ("pipes", "supply_c"), ("pipes", "return_c")):
        everywhere = np.array([rows for key, rows in values.items() if key[1] == quantity])
        schedule |= {
            (asset, f"lowest_{quantity}"): everywhere.min(axis=0),
            (asset, f"highest_{quantity}"): everywhere.max(axis=0),
        }
    return schedule


def limit_rows(
    limits: Mapping[tuple[str, str], tuple[float, float]], tubed: list[tuple[str, str]]
) -> list[list]:
    """For the report: the limits of each tube, and the widest of each network."""
    rows: list[list] = [[*key, *limits[key]] for key in tubed]
    for quantity in ("voltage_pu", "supply_c", "return_c"):
        ends = np.array([own for key, own in limits.items() if key[1] == quantity])
        rows.append(["network", quantity, ends.min(), ends.max()])
    return [
        [asset, name, *(float(end) if np.isfinite(end) else None for end in ends)]
        for asset, name, *ends in rows
    ]


def outlook_between(problem: Problem, *values: Mapping[str, Floats]) -> solver.Outlook:
    mean, lower, upper = (
        np.array([each[name] for name in problem.plant.series]) for each in values
    )
    return solver.Outlook(
        problem.horizon.step_seconds / HOUR,
        mean,
        lower,
        upper,
        *problem.site.grid.prices(problem.horizon, values[0]),
    )
