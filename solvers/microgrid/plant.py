"""The microgrid, the conditions it runs in, and a plan for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from solvers.arrays import Floats
from solvers.commitment import Status
from solvers.programme import Programme


@dataclass(frozen=True)
class Unit:
    """A generator, or a CHP unit if it has a heat ratio."""

    name: str
    min_kw: float
    max_kw: float
    cost_per_kwh: float
    cost_per_hour: float = 0.0
    start_cost: float = 0.0
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0
    heat_ratio: float = 0.0
    ramp_kw_per_hour: float | None = None


@dataclass(frozen=True)
class Store:
    """A battery or a heat store. Charging and discharging each lose half the round trip."""

    name: str
    capacity_kwh: float
    max_kw: float
    round_trip_efficiency: float = 1.0
    min_kwh: float = 0.0
    final_kwh: float = 0.0  # the least that it must end with
    loss_per_hour: float = 0.0
    holds_heat: bool = False


@dataclass(frozen=True)
class Microgrid:
    units: tuple[Unit, ...] = ()
    stores: tuple[Store, ...] = ()
    boiler_efficiency: float = 1.0
    boiler_kw: float = np.inf
    import_kw: float = np.inf  # both limits are zero on an island
    export_kw: float = np.inf
    peak_charge: float = 0.0  # per kW of the month's highest import
    unserved_power_price: float | None = None  # without a price, a plan must serve all demand
    unserved_heat_price: float | None = None

    def with_stores_at_rest(self) -> "Microgrid":
        return replace(self, stores=tuple(replace(store, max_kw=0.0) for store in self.stores))

    def without_unit_memory(self) -> "Microgrid":
        """Units without ramps or minimum times."""
        units = (
            replace(unit, min_up_hours=0.0, min_down_hours=0.0, ramp_kw_per_hour=None)
            for unit in self.units
        )
        return replace(self, units=tuple(units))


@dataclass(frozen=True)
class Start:
    """Where the plant stands. Left empty: every unit long off, and every store at its minimum."""

    units: Sequence[Status] = ()
    stored_kwh: Sequence[float] = ()
    peak_kw: float = 0.0

    def of(self, plant: Microgrid) -> "Start":
        units = self.units or [Status()] * len(plant.units)
        return Start(
            units, self.stored_kwh or [store.min_kwh for store in plant.stores], self.peak_kw
        )


@dataclass(frozen=True)
class Conditions:
    """Demand and prices per kWh: one value per step, or one row of steps per scenario."""

    hours: Floats
    power_kw: Floats
    buy: Floats
    sell: Floats | float = 0.0
    heat_kw: Floats | float = 0.0
    renewable_kw: Floats | float = 0.0
    fuel_price: Floats | float = 0.0
    in_month: Floats | float = 1.0  # 0 where import no longer counts towards this month's peak

    def table(self) -> dict[str, Floats]:
        """Each field but `hours`, by [scenario, step]."""
        names = [name for name in vars(self) if name != "hours"]
        rows = np.broadcast_arrays(self.hours[None], *(getattr(self, name) for name in names))
        return dict(zip(names, (row.astype(float) for row in rows[1:]), strict=True))

    @classmethod
    def joined(cls, parts: Sequence["Conditions"]) -> "Conditions":
        """One after another. A part with a single scenario serves for all of the others'."""
        tables = [part.table() for part in parts]
        count = max(len(table["buy"]) for table in tables)
        rows: dict[str, Floats] = {}
        for name in tables[0]:
            wide = np.hstack([np.broadcast_to(t[name], (count, t[name].shape[1])) for t in tables])
            rows[name] = wide if count > 1 else wide[0]
        return cls(np.concatenate([part.hours for part in parts]), **rows)

    def until(self, steps: int) -> "Conditions":
        """The first steps of a single scenario."""
        rows = {name: own[0, :steps] for name, own in self.table().items()}
        return Conditions(self.hours[:steps], **rows)

    def mean(self, weights: Floats) -> "Conditions":
        return replace(self, **{name: weights @ rows for name, rows in self.table().items()})


@dataclass(frozen=True)
class Strategy:
    """Wang's comparison strategies: one output all day (FCS), or so many units on (DS)."""

    fixed_output: bool = False
    units_on: int | None = None
    horizon_steps: int | None = None  # if the conditions go on past the horizon: where it ends


@dataclass(frozen=True)
class Decision:
    """What is fixed before the day, by [unit or store, step]."""

    is_on: Floats
    charge_kw: Floats
    discharge_kw: Floats
    stored_kwh: Floats  # at the end of each step


@dataclass(frozen=True)
class Dispatch:
    """How one set of conditions is met. Only `unit_kw` has a row for each unit."""

    unit_kw: Floats
    import_kw: Floats
    export_kw: Floats
    spilled_kw: Floats
    boiler_kw: Floats
    unserved_power_kw: Floats
    unserved_heat_kw: Floats
    undelivered_kw: Floats  # scheduled discharge with nowhere to go; never in a plan
    cost: float


@dataclass(frozen=True)
class Plan:
    decision: Decision
    conditions: Conditions  # the ones that `dispatch` meets
    dispatch: Dispatch
    objective: float
    bound: float
    is_optimal: bool
    scenario_costs: Floats
    worst_probabilities: Floats
    rounds: int = 1
    programme: Programme | None = field(default=None, repr=False)
