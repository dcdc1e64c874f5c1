"""Replay a plan on known conditions. The grid and the boiler settle the difference."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats
from solvers.turbine.plant import Conditions, Output


@dataclass(frozen=True)
class Settlement:
    """Flows and cost in each step."""

    import_kw: Floats
    export_kw: Floats
    boiler_kw: Floats
    vented_kw: Floats
    cost: Floats
    unserved_kw: Floats  # beyond the import limit
    spilled_kw: Floats  # beyond the export limit
    parts: dict[str, float]  # of the whole cost


def settle(
    output: Output,
    conditions: Conditions,
    boiler_efficiency: float,
    limits_kw: tuple[float, float] = (np.inf, np.inf),
) -> Settlement:
    """`limits_kw` are those of import and export."""
    short_kw = np.maximum(conditions.power_kw - output.power_kw, 0.0)
    spare_kw = np.maximum(output.power_kw - conditions.power_kw, 0.0)
    import_kw, export_kw = np.minimum(short_kw, limits_kw[0]), np.minimum(spare_kw, limits_kw[1])
    boiler_kw = np.maximum(conditions.heat_kw - output.heat_kw, 0.0)
    vented_kw = np.maximum(output.heat_kw - conditions.heat_kw, 0.0)
    per_hour = {
        "energy": conditions.buy * import_kw - conditions.sell * export_kw,
        "fuel": conditions.fuel_price * (output.fuel_kw + boiler_kw / boiler_efficiency),
        "shortage": conditions.shortage_price * (short_kw - import_kw),
    }
    cost = sum(per_hour.values()) * conditions.hours + output.fixed_cost
    parts = {name: float((own * conditions.hours).sum()) for name, own in per_hour.items()}
    parts["starts"] = float(output.fixed_cost.sum())
    beyond_kw = short_kw - import_kw, spare_kw - export_kw
    return Settlement(import_kw, export_kw, boiler_kw, vented_kw, cost, *beyond_kw, parts)
