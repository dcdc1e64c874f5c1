"""The heat network as it really behaves: plug flow with true delays, for many samples at once.

Loads and the sources' outlets change only between steps, so every temperature changes at the same
few moments within each step. Those moments are its sub-steps, which makes the simulation exact.
"""

from math import exp, pi
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Integers
from solvers.district.plant import WATER_KG_PER_M3, WATER_KJ_PER_KG_K, HeatNetwork, Start

DIGITS = 9  # of a step: moments that agree to these are one


class Feed(NamedTuple):
    """Water that reaches a point from another."""

    point: int
    flow_kg_s: float
    delay_steps: float
    kept: float  # the share of its warmth above ground


class Lookup(NamedTuple):
    """For each sub-step of a point: which earlier step and sub-step a feed's water left in."""

    point: int
    lags: Integers
    places: Integers
    weight: float


class Water:
    """A point is a node's supply or, after all of those, its return. Warmth is above ground."""

    def __init__(
        self, network: HeatNetwork, start: Start, step_hours: float, held: set[int]
    ) -> None:
        """The sources in `held` keep their outlet temperature whatever comes back."""
        self.network, count = network, len(network.nodes)
        self._order = [*range(count), *reversed(range(count, 2 * count))]
        feeds = _feeds(network, step_hours)
        self._totals_kg_s = np.r_[network.source_kg_s, np.zeros(count)]
        self._totals_kg_s += [sum(feed.flow_kg_s for feed in own) for own in feeds]
        self._edges: dict[int, Floats] = {}
        self._lookups: dict[int, list[Lookup]] = {}
        self._depths = np.ones(2 * count, dtype=int)
        for point in self._order:
            self._lay_out(point, feeds[point])
        self._lengths = {point: np.diff(edges) for point, edges in self._edges.items()}
        self.sources = np.array(
            [n for n in np.flatnonzero(network.source_kg_s) if n not in held], int
        )
        self._closure = self._probe() if len(self.sources) else np.zeros((0, 0))
        self._step, self._warmth = 0, [self._past(point, start) for point in range(2 * count)]

    def _lay_out(self, point: int, feeds: list[Feed]) -> None:
        moments = [(self._edges[feed.point] + feed.delay_steps) % 1 for feed in feeds]
        edges = self._edges[point] = np.unique(np.concatenate([[0, 1], *moments]).round(DIGITS))
        self._lookups[point] = []
        for feed in feeds:
            left = (edges[:-1] + edges[1:]) / 2 - feed.delay_steps
            lags = -np.floor(left).astype(int)
            places = np.searchsorted(self._edges[feed.point], left + lags, "right") - 1
            weight = feed.kept * feed.flow_kg_s / self._totals_kg_s[point]
            self._lookups[point].append(Lookup(feed.point, lags, places, weight))
            self._depths[feed.point] = max(self._depths[feed.point], lags.max() + 1)

    def _times(self, point: int) -> Floats:
        """The ends of the sub-steps that are remembered, in steps up to 0."""
        steps = np.arange(1 - self._depths[point], 0)
        return np.r_[(steps[:, None] + self._edges[point][:-1]).ravel(), 0.0]

    def _past(self, point: int, start: Start) -> Floats:
        """By [step, sub-step, sample], as a ring whose first step is the one to come."""
        by_step = np.vstack([start.supply_c, start.return_c])[point]
        ends, values = (
            start.parcels[point] if start.parcels else (np.arange(-len(by_step), 1.0), by_step)
        )
        times, past = (
            self._times(point),
            np.zeros((self._depths[point], len(self._lengths[point]), 1)),
        )
        if len(times) > 1:
            values = values if len(values) else by_step[-1:]
            ends = np.r_[min(ends[0], times[0]), ends[1:-1], 0.0]  # the first stands for all before
            summed = np.r_[0, np.cumsum((values - self.network.ground_c) * np.diff(ends))]
            past[1:] = (np.diff(np.interp(times, ends, summed)) / np.diff(times)).reshape(
                past[1:].shape
            )
        return past

    def parcels(self) -> list[tuple[Floats, Floats]]:
        """What the pipes hold in the first sample, as `Start` takes it."""
        rings = (np.roll(ring[..., 0], -self._step, axis=0)[1:] for ring in self._warmth)
        ground_c = self.network.ground_c
        return [(self._times(point), ring.ravel() + ground_c) for point, ring in enumerate(rings)]

    def _probe(self) -> Floats:
        """Water can go round within a step. This finds how much of a source's return comes back."""
        count, nodes = len(self.sources), len(self.network.nodes)
        self._step = 0
        self._warmth = [
            np.zeros((d, len(self._lengths[p]), count)) for p, d in enumerate(self._depths)
        ]
        outlets = np.eye(nodes)[:, self.sources]
        echo = self._pass(outlets, 0 * outlets)[nodes + self.sources]
        return np.linalg.inv(np.eye(count) - echo)

    def advance(
        self, given_kw: Floats, taken_kw: Floats, planned_return: Floats
    ) -> tuple[Floats, Floats]:
        """One step. Heat, and the mean supply and return temperatures, are by [node, sample]."""
        network, nodes = self.network, len(self.network.nodes)
        if self._warmth[0].shape[2] != given_kw.shape[1]:
            self._warmth = [np.repeat(ring, given_kw.shape[1], axis=2) for ring in self._warmth]
        cold = planned_return - network.ground_c
        cold[self.sources] = 0.0
        flow_kg_s = np.where(network.source_kg_s > 0, network.source_kg_s, np.inf)[:, None]
        outlets = cold[:, None] + given_kw / (WATER_KJ_PER_KG_K * flow_kg_s)
        if len(self.sources):
            outlets[self.sources] += (
                self._closure @ self._pass(outlets, taken_kw)[nodes + self.sources]
            )
        means = self._pass(outlets, taken_kw) + network.ground_c
        self._step += 1
        return means[:nodes], means[nodes:]

    def _pass(self, outlets: Floats, taken_kw: Floats) -> Floats:
        means = np.empty((2 * len(outlets), outlets.shape[1]))
        added_kg_k_s = np.vstack(
            [self.network.source_kg_s[:, None] * outlets, -taken_kw / WATER_KJ_PER_KG_K]
        )
        for point in self._order:
            now = self._warmth[point][self._step % self._depths[point]]
            now[:] = added_kg_k_s[point] / self._totals_kg_s[point]
            for origin, lags, places, weight in self._lookups[point]:
                now += (
                    weight
                    * self._warmth[origin][(self._step - lags) % self._depths[origin], places]
                )
            means[point] = self._lengths[point] @ now
        return means


def _feeds(network: HeatNetwork, step_hours: float) -> list[list[Feed]]:
    nodes = len(network.nodes)
    feeds: list[list[Feed]] = [[] for _ in range(2 * nodes)]
    for pipe, flow in enumerate(network.flow_kg_s):
        kg_per_m = pi * network.diameter_m[pipe] ** 2 / 4 * WATER_KG_PER_M3
        seconds = kg_per_m * network.length_m[pipe] / flow
        kept = exp(-network.loss_w_per_m_k[pipe] * seconds / (kg_per_m * WATER_KJ_PER_KG_K * 1e3))
        inlet, outlet, delay = (
            network.inlet[pipe],
            network.outlet[pipe],
            seconds / 3_600 / step_hours,
        )
        feeds[outlet].append(Feed(inlet, flow, delay, kept))
        feeds[nodes + inlet].append(Feed(nodes + outlet, flow, delay, kept))
    for node in np.flatnonzero(network.load_kg_s).tolist():
        feeds[nodes + node].append(Feed(node, network.load_kg_s[node], 0.0, 1.0))
    return feeds
