"""What a microgrid's flows cost."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats
from solvers.microgrid.plant import Conditions, Dispatch, Microgrid, Start
from solvers.parts import column_of


@dataclass(frozen=True)
class Bill:
    energy: float  # bought, less sold
    fuel: float  # the boiler's, and what the units cost to run
    starts: float
    peak: float
    shortage: float

    @property
    def total(self) -> float:
        return self.energy + self.fuel + self.starts + self.peak + self.shortage


def bill_of(
    plant: Microgrid,
    conditions: Conditions,
    start: Start,
    is_on: Floats,
    flows: Dispatch,
    peak_kw: float,
    shortage_prices: tuple[float, float],
) -> Bill:
    hours, units = conditions.hours, plant.units
    energy = conditions.buy * flows.import_kw - conditions.sell * flows.export_kw
    boiler = conditions.fuel_price * flows.boiler_kw / plant.boiler_efficiency
    running = column_of(units, "cost_per_kwh") * flows.unit_kw
    running += column_of(units, "cost_per_hour") * is_on
    starts = np.diff(is_on, prepend=column_of(start.units, "is_on")).clip(min=0)
    power_price, heat_price = shortage_prices
    shortage = power_price * flows.unserved_power_kw + heat_price * flows.unserved_heat_kw
    return Bill(
        energy=float(energy @ hours),
        fuel=float((boiler + running.sum(axis=0)) @ hours),
        starts=float((column_of(units, "start_cost") * starts).sum()),
        peak=plant.peak_charge * max(peak_kw - start.peak_kw, 0.0),
        shortage=float(shortage @ hours),
    )
