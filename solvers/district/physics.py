"""The two networks as they really behave, for many samples at once. Nothing here is the planner's."""

from collections import deque
from math import exp, pi

import numpy as np
from numba import njit

from solvers.arrays import Floats, Integers
from solvers.district.plant import WATER_KG_PER_M3, WATER_KJ_PER_KG_K, HeatNetwork, Start

compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "nsz"})


@compiled
def ac_sweep(
    parent: Integers,
    impedance: np.ndarray,
    shunt: np.ndarray,
    load: Floats,
    voltage: Floats,
    flow: Floats,
) -> None:
    """AC power flow by backward and forward sweeps, from the voltages given.

    Each array is by [real or imaginary, bus, sample]. It leaves the voltages, and the power that
    enters each bus's line. Each loop over samples writes one row, which lets the compiler use SIMD.
    """
    p, q = load[0], load[1]
    e, f = voltage[0], voltage[1]
    real, imaginary = flow[0], flow[1]
    buses, samples = p.shape
    scratch = np.empty(samples)
    for _ in range(100):
        for bus in range(buses):
            g, b = shunt[bus].real, shunt[bus].imag
            _inverse_square(scratch, e[bus], f[bus])
            _current(real[bus], p[bus], q[bus], e[bus], f[bus], scratch, 1.0, g, -b)
            _current(imaginary[bus], p[bus], q[bus], f[bus], e[bus], scratch, -1.0, g, b)
        for bus in range(buses - 1, 0, -1):
            _add(real[parent[bus]], real[bus])
            _add(imaginary[parent[bus]], imaginary[bus])
        moving = 0
        for bus in range(1, buses):
            r, x = impedance[bus].real, impedance[bus].imag
            moving += _drop(e[bus], e[parent[bus]], real[bus], imaginary[bus], r, -x)
            _drop(f[bus], f[parent[bus]], real[bus], imaginary[bus], x, r)
        if not moving:
            break
    for bus in range(buses):
        e0, f0, along, across = e[parent[bus]], f[parent[bus]], real[bus], imaginary[bus]
        for n in range(samples):
            scratch[n] = f0[n] * along[n] - e0[n] * across[n]
        for n in range(samples):
            along[n] = e0[n] * along[n] + f0[n] * across[n]
        for n in range(samples):
            across[n] = scratch[n]


@compiled
def _inverse_square(out: Floats, e: Floats, f: Floats) -> None:
    for n in range(len(out)):
        out[n] = 1 / (e[n] * e[n] + f[n] * f[n])


@compiled
def _current(
    out: Floats,
    p: Floats,
    q: Floats,
    own: Floats,
    other: Floats,
    inverse: Floats,
    sign: float,
    g: float,
    b: float,
) -> None:
    for n in range(len(out)):
        out[n] = (p[n] * own[n] + sign * q[n] * other[n]) * inverse[n] + g * own[n] + b * other[n]


@compiled
def _add(out: Floats, more: Floats) -> None:
    for n in range(len(out)):
        out[n] += more[n]


@compiled
def _drop(
    out: Floats, above: Floats, real: Floats, imaginary: Floats, by_real: float, by_imaginary: float
) -> int:
    """Returns how many samples still moved."""
    moving = 0
    for n in range(len(out)):
        new = above[n] - by_real * real[n] - by_imaginary * imaginary[n]
        moving += abs(new - out[n]) > 1e-6
        out[n] = new
    return moving


class Water:
    """Each pipe is a queue of the parcels of water that entered it, one a step."""

    def __init__(
        self, network: HeatNetwork, start: Start, step_hours: float, held: set[int]
    ) -> None:
        """The sources in `held` keep their outlet temperature whatever comes back."""
        self.network, self.kept = network, []
        self.supply: list[deque] = []
        self.returning: list[deque] = []
        for pipe, flow in enumerate(network.flow_kg_s):
            area = pi * network.diameter_m[pipe] ** 2 / 4
            seconds = area * network.length_m[pipe] * WATER_KG_PER_M3 / flow
            self.kept.append(
                exp(
                    -network.loss_w_per_m_k[pipe]
                    * seconds
                    / (area * WATER_KG_PER_M3 * WATER_KJ_PER_KG_K * 1e3)
                )
            )
            parcels = range(-int(seconds // (step_hours * 3_600)), 0)
            for queues, past in (
                (self.supply, start.supply_c[network.inlet[pipe]]),
                (self.returning, start.return_c[network.outlet[pipe]]),
            ):
                queues.append(deque((past[max(n, -len(past))] for n in parcels), len(parcels)))
        self.sources = np.array(
            [n for n in np.flatnonzero(network.source_kg_s) if n not in held], int
        )
        self.planned_return = np.zeros(len(network.nodes))
        self.feeding, self.fed = (
            [np.flatnonzero(ends == n).tolist() for n in range(len(network.nodes))]
            for ends in (network.outlet, network.inlet)
        )
        # Water can go round within a step. Probing finds how much of a source's return comes back.
        idle = np.zeros((len(network.nodes), len(self.sources) + 1))
        echo = self._pass(np.eye(len(self.sources), len(self.sources) + 1), idle, idle)[1][
            self.sources
        ]
        self.closure = np.linalg.inv(np.eye(len(self.sources)) - (echo[:, :-1] - echo[:, -1:]))

    def advance(
        self, given_kw: Floats, taken_kw: Floats, planned_return: Floats
    ) -> tuple[Floats, Floats]:
        """One step. Heat and the supply and return temperatures are by [node, sample]."""
        self.planned_return = planned_return
        returning = np.zeros((len(self.sources), given_kw.shape[1]))
        if len(self.sources):
            returning = self.closure @ self._pass(returning, given_kw, taken_kw)[1][self.sources]
        supply, back = self._pass(returning, given_kw, taken_kw)
        for pipe, (inlet, outlet) in enumerate(
            zip(self.network.inlet, self.network.outlet, strict=True)
        ):
            self.supply[pipe].append(supply[inlet])
            self.returning[pipe].append(back[outlet])
        return supply, back

    def _pass(
        self, source_return: Floats, given_kw: Floats, taken_kw: Floats
    ) -> tuple[Floats, Floats]:
        network, (supply, back) = self.network, np.empty((2, *given_kw.shape))
        for node in range(len(supply)):
            streams = [
                self._arrival(pipe, self.supply, supply[network.inlet[pipe]])
                for pipe in self.feeding[node]
            ]
            if flow := network.source_kg_s[node]:
                is_free = node in self.sources
                cold = (
                    source_return[np.searchsorted(self.sources, node)]
                    if is_free
                    else self.planned_return[node]
                )
                streams.append((flow, cold + given_kw[node] / (WATER_KJ_PER_KG_K * flow)))
            supply[node] = _mixed(streams)
        for node in reversed(range(len(supply))):
            streams = [
                self._arrival(pipe, self.returning, back[network.outlet[pipe]])
                for pipe in self.fed[node]
            ]
            if flow := network.load_kg_s[node]:
                streams.append((flow, supply[node] - taken_kw[node] / (WATER_KJ_PER_KG_K * flow)))
            back[node] = _mixed(streams)
        return supply, back

    def _arrival(self, pipe: int, queues: list[deque], entering: Floats) -> tuple[float, Floats]:
        kept, parcel = self.kept[pipe], queues[pipe][0] if queues[pipe] else entering
        return self.network.flow_kg_s[pipe], parcel * kept + self.network.ground_c * (1 - kept)


def _mixed(streams: list[tuple[float, Floats]]) -> Floats:
    if len(streams) == 1:
        return streams[0][1]
    total = sum(flow for flow, _ in streams)
    return sum(flow / total * temperature for flow, temperature in streams)  # type: ignore[return-value]
