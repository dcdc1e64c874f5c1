"""The turbine, the conditions it runs in, and a plan for it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Integers
from solvers.errors import PlantError
from solvers.parts import added

SHORTAGE_FACTOR = 50
# from, to, steps, power_kw, heat_kw, fuel_kw, cost
Row = tuple[str, str, int, float, float, float, float]


@dataclass(frozen=True)
class Turbine:
    """A transition table, one array entry per transition, and the boiler that backs it up."""

    states: tuple[str, ...]
    source: Integers
    target: Integers
    steps: Integers
    power_kw: Floats
    heat_kw: Floats
    fuel_kw: Floats
    cost: Floats
    boiler_efficiency: float = 1.0
    speed_krpm: Floats | None = None  # the set-points that each transition leads to, if known
    valve_pct: Floats | None = None
    import_kw: float = added(np.inf)
    export_kw: float = added(np.inf)

    def __post_init__(self) -> None:
        if not len(self.steps):
            raise PlantError("the turbine has no transitions")
        if (self.steps < 1).any():
            raise PlantError("every transition must last at least one step")
        if not np.isfinite([self.power_kw, self.heat_kw, self.fuel_kw, self.cost]).all():
            raise PlantError("every transition needs a finite power, heat, fuel and cost")
        for state in np.setdiff1d(self.target, self.source):
            raise PlantError(f"state '{self.states[state]}' is a dead end: nothing leaves it")

    @classmethod
    def from_rows(cls, rows: Iterable[Row], boiler_efficiency: float = 1.0) -> "Turbine":
        """Build from (from, to, steps, power_kw, heat_kw, fuel_kw, cost) rows."""
        table = list(rows)
        states = tuple(dict.fromkeys([row[0] for row in table] + [row[1] for row in table]))
        index = {state: number for number, state in enumerate(states)}
        source, target, steps = (
            np.array([(index[row[0]], index[row[1]], row[2]) for row in table], dtype=np.int64)
            .reshape(-1, 3)
            .T
        )
        power, heat, fuel, cost = np.array([row[3:] for row in table], dtype=float).reshape(-1, 4).T
        return cls(states, source, target, steps, power, heat, fuel, cost, boiler_efficiency)


@dataclass(frozen=True)
class Conditions:
    """Demand and prices per kWh: one value per step, or one row of steps per scenario."""

    hours: Floats  # the length of each step
    power_kw: Floats
    heat_kw: Floats
    buy: Floats
    sell: Floats
    fuel_price: Floats

    @property
    def shortage_price(self) -> float:
        """Per kWh beyond a limit of the connection: dearer than any way of keeping to it."""
        dearest = max(np.abs(prices).max() for prices in (self.buy, self.sell, self.fuel_price))
        return SHORTAGE_FACTOR * float(dearest) or 1.0


@dataclass(frozen=True)
class Output:
    """What the turbine does in each step."""

    transition: Integers
    power_kw: Floats
    heat_kw: Floats
    fuel_kw: Floats
    fixed_cost: Floats  # paid in the first step of each transition


@dataclass(frozen=True)
class Plan:
    """A path through the table, its cost, and a proven lower bound on the best cost."""

    path: Integers
    objective: float
    bound: float
    passes: int = 1

    def output(self, turbine: Turbine) -> Output:
        steps = turbine.steps[self.path]
        transition = np.repeat(self.path, steps)
        fixed_cost = np.zeros(len(transition))
        fixed_cost[np.cumsum(steps) - steps] = turbine.cost[self.path]
        return Output(
            transition,
            turbine.power_kw[transition],
            turbine.heat_kw[transition],
            turbine.fuel_kw[transition],
            fixed_cost,
        )
