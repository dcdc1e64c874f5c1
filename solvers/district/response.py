"""How errors travel through the plant under feedback, (46) and (47)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from solvers.arrays import Floats
from solvers.district.linear import Linear
from solvers.district.plant import WATER_KJ_PER_KG_K
from solvers.parts import values_of


class Responses(NamedTuple):
    """By [quantity, cause, lag]: the effect of one unit of a cause in one step."""

    series: Floats
    mismatch: Floats  # of a store's efficiency, in kW
    control: Floats


def efficiency_slopes(linear: Linear) -> tuple[Floats, Floats]:
    """A change d in a store's power changes its gain by slope d, give or take mismatch |d|."""
    one_way = np.sqrt(values_of(linear.plant.stores, "round_trip_efficiency"))
    return (1 / one_way + one_way) / 2, (1 / one_way - one_way) / 2


def retention(linear: Linear) -> Floats:
    return (1 - values_of(linear.plant.stores, "loss_per_hour")) ** linear.hours


def absorption(linear: Linear) -> tuple[Floats, Floats, Floats]:
    """Each store's share of a surplus of power, of heat, and of heat at its own node."""
    stores, nodes = linear.plant.stores, np.arange(len(linear.plant.network.nodes))
    holds_heat, size = values_of(stores, "holds_heat"), values_of(stores, "max_kw")
    at_node = (holds_heat * size)[:, None] * (values_of(stores, "place")[:, None] == nodes)
    power, heat, local = (
        part / np.maximum(part.sum(axis=0), 1e-300)
        for part in ((1 - holds_heat) * size, holds_heat * size, at_node)
    )
    return power, heat, local


def control_effects(linear: Linear) -> tuple[Floats, Floats]:
    """The power that each control adds, and the heat by [node, control]."""
    power = np.r_[-linear.bus_draw[:, linear.unit_kw].real.sum(axis=0), 1.0]
    return power, np.pad(linear.node_heat[:, linear.unit_kw], ((0, 0), (0, 1)))


def lqr_gain(linear: Linear) -> Floats:
    """The discrete LQR gain, with each store and control measured against its own range."""
    units, stores = linear.plant.units, linear.plant.stores
    batteries, tanks, unit_weight, grid_weight = linear.plant.weights
    room = values_of(stores, "capacity_kwh") - values_of(stores, "min_kwh")
    holds_heat = values_of(stores, "holds_heat")
    reach = np.r_[
        values_of(units, "max_kw") - values_of(units, "min_kw"),
        (1 - holds_heat) @ values_of(stores, "max_kw"),
    ]
    power_share, heat_share, _ = absorption(linear)
    power, heat = control_effects(linear)
    taken = np.outer(power_share, power) + np.outer(heat_share, heat.sum(axis=0))  # (23), (25)
    moves = linear.hours * efficiency_slopes(linear)[0][:, None] * taken * reach / room[:, None]
    # Two lossless stores that share one error cannot be steered apart; a slight discount allows that.
    holds = np.diag(retention(linear) * (1 - 1e-6))
    effort = np.diag(np.r_[[unit_weight] * len(units), grid_weight])
    value = solve_discrete_are(
        holds, moves, np.diag(np.where(holds_heat, tanks, batteries)), effort
    )
    gain = -np.linalg.solve(effort + moves.T @ value @ moves, moves.T @ value @ holds)
    return gain * reach[:, None] / room


def responses(linear: Linear, gain: Floats, steps: int) -> Responses:
    plant = linear.plant
    pipes = linear.pipes
    nodes = len(linear.plant.network.nodes)
    sizes = len(plant.series), len(plant.stores), len(gain)
    series, mismatch, pushed = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    power_share, _, local_share = absorption(linear)
    power, heat = control_effects(linear)
    slope, kept = efficiency_slopes(linear)[0][:, None], retention(linear)[:, None]
    # A source with a tank holds its outlet temperature, so no error passes through it.
    held, instant = np.flatnonzero(local_share.any(axis=0)), pipes.links[0].copy()
    instant[held, nodes + held] = 0
    at_once = np.linalg.inv(np.eye(2 * nodes) - instant)
    heating = pipes.heating * ~local_share.any(axis=0)
    lagged = {lag: link for lag, link in enumerate(pipes.links) if lag and link.any()}
    kw_per_k = WATER_KJ_PER_KG_K * plant.network.source_kg_s[:, None]

    variables = np.zeros((steps, linear.count, sum(sizes)))
    stored = np.zeros(mismatch.shape)
    for step, now in enumerate(variables):
        error, control = (step == 0) * series, gain @ stored + (step == 0) * pushed
        forcing = heating @ heat @ control + pipes.cooling @ plant.node_load @ error
        forcing += sum(
            link @ variables[step - lag, linear.temperatures]
            for lag, link in lagged.items()
            if lag <= step
        )
        now[linear.temperatures] = temperatures = at_once @ forcing
        taken = np.outer(power_share, power @ control - plant.bus_load.real.sum(axis=0) @ error)
        taken += local_share @ (heat @ control + kw_per_k * temperatures[nodes:])
        stored = kept * stored + linear.hours * (slope * taken + (step == 0) * mismatch)
        now[linear.unit_kw], now[linear.store_kw], now[linear.stored] = control[:-1], taken, stored
    effects = linear.by_variable @ variables
    effects[0] += linear.by_series @ series
    effects[:, linear.is_ramp] = np.diff(effects[:, linear.is_ramp], axis=0, prepend=0)
    parts = np.split(effects.transpose(1, 2, 0), np.cumsum(sizes)[:-1], axis=1)
    return Responses(*map(np.ascontiguousarray, parts))
