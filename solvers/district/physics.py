"""The feeder as it really behaves, for many samples at once. Nothing here is the planner's."""

import numpy as np
from numba import njit

from solvers.arrays import Floats, Integers

compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "nsz"})
MOST_SWEEPS = 100
SETTLED_PU = 1e-6  # a voltage that moves less in a sweep has converged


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
    load_kw, load_kvar = load[0], load[1]
    real_pu, imaginary_pu = voltage[0], voltage[1]
    # These hold currents until the last loop turns them into power.
    real_flow, imaginary_flow = flow[0], flow[1]
    buses, samples = load_kw.shape
    scratch = np.empty(samples)
    for _ in range(MOST_SWEEPS):
        # Each bus draws conj(load / voltage) + shunt * voltage.
        for bus in range(buses):
            conductance, susceptance = shunt[bus].real, shunt[bus].imag
            _inverse_square(scratch, real_pu[bus], imaginary_pu[bus])
            _current(
                real_flow[bus],
                load_kw[bus],
                load_kvar[bus],
                real_pu[bus],
                imaginary_pu[bus],
                scratch,
                1.0,
                conductance,
                -susceptance,
            )
            _current(
                imaginary_flow[bus],
                load_kw[bus],
                load_kvar[bus],
                imaginary_pu[bus],
                real_pu[bus],
                scratch,
                -1.0,
                conductance,
                susceptance,
            )
        # Backward: a line carries the currents of all the buses beyond it.
        for bus in range(buses - 1, 0, -1):
            _add(real_flow[parent[bus]], real_flow[bus])
            _add(imaginary_flow[parent[bus]], imaginary_flow[bus])
        # Forward: a bus has its parent's voltage, less impedance * current.
        moving = 0
        for bus in range(1, buses):
            resistance, reactance = impedance[bus].real, impedance[bus].imag
            above, real, imaginary = parent[bus], real_flow[bus], imaginary_flow[bus]
            moving += _drop(real_pu[bus], real_pu[above], real, imaginary, resistance, -reactance)
            _drop(imaginary_pu[bus], imaginary_pu[above], real, imaginary, reactance, resistance)
        if not moving:
            break
    # A line takes in its parent's voltage * conj(current).
    for bus in range(buses):
        above_real, above_imaginary = real_pu[parent[bus]], imaginary_pu[parent[bus]]
        real, imaginary = real_flow[bus], imaginary_flow[bus]
        for n in range(samples):
            scratch[n] = above_imaginary[n] * real[n] - above_real[n] * imaginary[n]
        for n in range(samples):
            real[n] = above_real[n] * real[n] + above_imaginary[n] * imaginary[n]
        for n in range(samples):
            imaginary[n] = scratch[n]


@compiled
def _inverse_square(out: Floats, real: Floats, imaginary: Floats) -> None:
    for n in range(len(out)):
        out[n] = 1 / (real[n] * real[n] + imaginary[n] * imaginary[n])


@compiled
def _current(
    out: Floats,
    load_kw: Floats,
    load_kvar: Floats,
    own_pu: Floats,
    other_pu: Floats,
    inverse_square: Floats,
    sign: float,
    by_own: float,
    by_other: float,
) -> None:
    """The real or the imaginary part. `own_pu` is the same part of the voltage."""
    for n in range(len(out)):
        out[n] = (
            (load_kw[n] * own_pu[n] + sign * load_kvar[n] * other_pu[n]) * inverse_square[n]
            + by_own * own_pu[n]
            + by_other * other_pu[n]
        )


@compiled
def _add(out: Floats, more: Floats) -> None:
    for n in range(len(out)):
        out[n] += more[n]


@compiled
def _drop(
    out: Floats, above: Floats, real: Floats, imaginary: Floats, by_real: float, by_imaginary: float
) -> int:
    """One part of a voltage, from both parts of the current. Returns how many samples still moved."""
    moving = 0
    for n in range(len(out)):
        new = above[n] - by_real * real[n] - by_imaginary * imaginary[n]
        moving += abs(new - out[n]) > SETTLED_PU
        out[n] = new
    return moving
