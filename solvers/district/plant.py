"""The feeder, the heat network, what is connected to them, and a plan for it all."""

from dataclasses import dataclass, field

import numpy as np

from solvers.arrays import Floats, Integers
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


@dataclass(frozen=True)
class Unit:
    """A CHP unit, which gives power and heat, or a heat pump, which takes power and gives heat."""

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


@dataclass(frozen=True)
class Start:
    stored_kwh: Floats
    supply_c: (
        Floats  # [node, earlier step], the latest last; the first column stands for all before
    )
    return_c: Floats
    unit_kw: Floats | None = None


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


@dataclass(frozen=True)
class Policy:
    """The nominal schedule and its feedback. The controls are each unit's power, then the grid's.

    In step t, control = nominal + gain (stored - nominal stored) + rule[t] (last step's error).
    The batteries take up the power that is left over, and each source's tanks hold its outlet at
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
