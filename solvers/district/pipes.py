"""The planner's view of the heat network: one linear equation for each temperature and step."""

import networkx as nx
import numpy as np

from solvers.arrays import Floats, Integers
from solvers.district.plant import WATER_KG_PER_M3, WATER_KJ_PER_KG_K, HeatNetwork


def delays_and_retention(network: HeatNetwork, step_hours: float) -> tuple[Integers, Floats]:
    """Each pipe's delay in steps, (17), and the share of its warmth above ground that arrives, (20)."""
    mass_kg = np.pi * network.length_m * network.diameter_m**2 * WATER_KG_PER_M3 / 4
    delay = (mass_kg / (network.flow_kg_s * step_hours * 3_600)).astype(np.int64)
    exponent = (
        network.loss_w_per_m_k * network.length_m / (1_000 * WATER_KJ_PER_KG_K * network.flow_kg_s)
    )
    return delay, np.exp(-exponent)


class Pipes:
    """With temperatures above ground, supplies then returns:

    T(t) = sum over lags of links[lag] T(t - lag) + heating source_kw(t) + cooling load_kw(t)
    """

    def __init__(self, network: HeatNetwork, step_hours: float) -> None:
        count = len(network.nodes)
        node = np.arange(count)
        inlet = network.inlet
        outlet = network.outlet
        flow = network.flow_kg_s
        delay, kept = delays_and_retention(network, step_hours)
        into_supply = np.bincount(outlet, flow, count) + network.source_kg_s
        into_return = np.bincount(inlet, flow, count) + network.load_kg_s
        self.links = np.zeros((delay.max() + 1, 2 * count, 2 * count))
        np.add.at(self.links, (delay, outlet, inlet), kept * flow / into_supply[outlet])  # (20)
        # (21)
        np.add.at(
            self.links, (delay, count + inlet, count + outlet), kept * flow / into_return[inlet]
        )
        self.links[0, node, count + node] = network.source_kg_s / into_supply  # (18)
        self.links[0, count + node, node] = network.load_kg_s / into_return  # (19)
        self.heating = np.eye(2 * count, count) / (WATER_KJ_PER_KG_K * into_supply)
        self.cooling = -np.eye(2 * count, count, -count) / (WATER_KJ_PER_KG_K * into_return)
        graph = nx.DiGraph()
        graph.add_weighted_edges_from(zip(inlet, outlet, delay, strict=True))
        self.longest_delay = int(nx.dag_longest_path_length(graph))

    def inherited(self, past: Floats, steps: int) -> Floats:
        """By [temperature, step]: what the water already in the pipes adds."""
        added = np.zeros((self.links.shape[1], steps))
        for lag, link in enumerate(self.links[1:], 1):
            earlier = np.maximum(np.arange(-lag, min(steps - lag, 0)), -past.shape[1])
            added[:, : len(earlier)] += link @ past[:, earlier]
        return added
