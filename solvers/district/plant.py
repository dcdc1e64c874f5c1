"""The feeder, the heat network, what is connected to them, and a plan for it all."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from solvers.arrays import Floats, Integers
from solvers.parts import added
from solvers.programme import Programme

WATER_KG_PER_M3 = 1000.0
WATER_KJ_PER_KG_K = 4.182
Key = tuple[str, str]  # (asset, quantity)


@dataclass(frozen=True)
class Feeder:
    """A radial feeder. Bus 0 is the grid, parents come before children, and line i feeds bus i."""

    buses: tuple[str, ...]
    parent: Integers
    impedance: np.ndarray  # complex, in p.u. of voltage per kVA
    shunt: np.ndarray  # complex admittance, in kVA at 1 p.u.
    max_kw: Floats
    min_pu: Floats
    max_pu: Floats
    grid_pu: float = 1.0
    rates_kva: bool = added(False)  # `max_kw` then limits apparent power


@dataclass(frozen=True)
class HeatNetwork:
    """Pipes at constant flow, each with a twin that returns. Upstream nodes come first."""

    nodes: tuple[str, ...]
    source_kg_s: Floats  # by node
    load_kg_s: Floats
    supply_c: Floats  # [lowest or highest, node]
    return_c: Floats
    inlet: Integers  # by pipe, in the supply's direction
    outlet: Integers
    flow_kg_s: Floats
    length_m: Floats
    diameter_m: Floats
    loss_w_per_m_k: Floats
    ground_c: float = 10.0

    def at_flow(self, share: float) -> "HeatNetwork":
        flows = {n: share * getattr(self, n) for n in ("source_kg_s", "load_kg_s", "flow_kg_s")}
        return replace(self, **flows)


@dataclass(frozen=True)
class Unit:
    """A CHP unit, which gives power and heat, or a heat pump, which takes power and gives heat.

    Without power it is a boiler, or with a negative `heat_ratio` a dump, and its kW are heat.
    """

    name: str
    bus: int
    node: int
    min_kw: float
    max_kw: float
    heat_ratio: float
    cost_per_kwh: float = 0.0
    ramp_kw_per_hour: float = np.inf
    is_pump: bool = False
    min_kvar: float = 0.0
    max_kvar: float = 0.0
    ramp_kvar_per_hour: float = np.inf
    power_factor: float = 1.0  # of a pump
    has_power: bool = added(True)
    fuel_per_kwh: float = added(0.0)  # paid for on top of `cost_per_kwh`

    @property
    def output(self) -> Key:
        return self.name, "power_kw" if self.has_power else "heat_kw"

    @property
    def draws(self) -> int:
        """Power for each of its kW."""
        return self.has_power * (1 if self.is_pump else -1)


@dataclass(frozen=True)
class Store:
    """A battery at a bus, or a tank at a node. Its power is positive while it charges."""

    name: str
    place: int
    holds_heat: bool
    capacity_kwh: float
    max_kw: float
    round_trip_efficiency: float = 1.0
    loss_per_hour: float = 0.0
    min_kwh: float = 0.0
    final_kwh: float = 0.0
    cost_per_kwh: float = 0.0
    ramp_kw_per_hour: float = np.inf


@dataclass(frozen=True)
class District:
    feeder: Feeder
    network: HeatNetwork
    units: tuple[Unit, ...]
    stores: tuple[Store, ...]
    series: tuple[str, ...]  # the disturbances
    # complex [bus, series]: kVA drawn per kW of the series; negative for solar
    bus_load: np.ndarray
    node_load: Floats  # [node, series]
    final_supply_c: float  # the sources send the next day's water out at least this hot
    import_kw: float = np.inf
    export_kw: float = np.inf
    grid_kvar: float = np.inf
    # batteries, tanks, units, grid
    weights: tuple[float, float, float, float] = (16.0, 16.0, 1.0, 1.0)
    listed_heat_kw: float = added(0.0)  # the load that the network's flows are meant for

    def holds_outlet(self, unit: Unit) -> bool:
        """A boiler does where there is no tank to."""
        has_tank = any(store.holds_heat and store.place == unit.node for store in self.stores)
        return not (unit.has_power or has_tank) and unit.heat_ratio > 0 and unit.max_kw > 0

    @property
    def held_sources(self) -> set[int]:
        tanks = {store.place for store in self.stores if store.holds_heat}
        return tanks | {unit.node for unit in self.units if self.holds_outlet(unit)}


@dataclass(frozen=True)
class Start:
    stored_kwh: Floats
    supply_c: (
        Floats  # [node, earlier step], the latest last; the first column stands for all before
    )
    return_c: Floats
    unit_kw: Floats | None = None
    unit_kvar: Floats | None = None
    store_kw: Floats | None = None
    # In place of the two tables, for each supply and then each return: the ends of the parcels
    # that have left the node, in steps up to 0, and their temperatures.
    parcels: Sequence[tuple[Floats, Floats]] = ()
    # If this is an estimate: by [below or above, series, earlier step], the errors not yet seen.
    unseen: Floats | None = None


@dataclass(frozen=True)
class Outlook:
    """The forecast and its intervals by [series, step], and the prices by step."""

    step_hours: float
    mean: Floats
    lower: Floats
    upper: Floats
    buy: Floats
    sell: Floats
    budget: float = np.inf  # for each series, over time
    fuel_price: Floats | float = 0.0


@dataclass(frozen=True)
class Policy:
    """The nominal schedule and its feedback. The controls are each unit's power, then the grid's.

    In step t, control = nominal + gain (stored - nominal stored) + rule[t] (last step's error).
    The batteries take up the power that is left over, and each source's tanks, or else its boilers, hold its outlet at
    the planned temperature. Stores share such work in proportion to their `max_kw`.
    """

    forecast: Floats
    unit_kw: Floats
    unit_kvar: Floats
    store_kw: Floats
    stored_kwh: Floats  # at the end of each step
    return_c: Floats  # [node, step]; only those of nodes with a tank matter
    gain: Floats  # [control, store]
    rule: Floats | None = None  # [step, control, series]
    first_kwh: Floats | None = None  # the stores' nominal start, if it may not be the real one


@dataclass(frozen=True)
class Plan:
    policy: Policy
    objective: float
    bound: float
    nominal: dict[Key, Floats]
    tubes: dict[Key, tuple[Floats, Floats]]  # how far each quantity may fall and rise
    limits: dict[Key, tuple[float, float]]
    inherited_c: float = 0.0  # how far the water already in the pipes forces a temperature out
    programme: Programme | None = field(default=None, repr=False)


def running_prices(plant: District, outlook: Outlook) -> Floats:
    """By [unit, step], for each of its kWh."""
    fuel_price = outlook.fuel_price + np.zeros(len(outlook.buy))
    return np.array([unit.cost_per_kwh + unit.fuel_per_kwh * fuel_price for unit in plant.units])
