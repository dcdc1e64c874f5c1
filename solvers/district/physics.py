"""The feeder as it really behaves, for many samples at once. Nothing here is the planner's."""

import numpy as np
from numba import njit

from solvers.arrays import Floats, Integers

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
