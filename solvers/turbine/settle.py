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


def settle(output: Output, conditions: Conditions, boiler_efficiency: float) -> Settlement:
    import_kw = np.maximum(conditions.power_kw - output.power_kw, 0.0)
    export_kw = np.maximum(output.power_kw - conditions.power_kw, 0.0)
    boiler_kw = np.maximum(conditions.heat_kw - output.heat_kw, 0.0)
    vented_kw = np.maximum(output.heat_kw - conditions.heat_kw, 0.0)
    fuel_kw = output.fuel_kw + boiler_kw / boiler_efficiency
    per_hour = (
        conditions.buy * import_kw - conditions.sell * export_kw + conditions.fuel_price * fuel_kw
    )
    cost = per_hour * conditions.hours + output.fixed_cost
    return Settlement(import_kw, export_kw, boiler_kw, vented_kw, cost)
