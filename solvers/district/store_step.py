"""One step of a real store, for many samples at once."""

from typing import NamedTuple

import numpy as np
from numba import njit

from solvers.arrays import Floats
from solvers.district.plant import Store


class StoreLimits(NamedTuple):
    """For one step."""

    min_kwh: float
    capacity_kwh: float
    max_kw: float
    ramp_kw: float
    one_way: float  # its efficiency in, and again out
    kept: float  # the share of its energy that it does not lose
    hours: float

    @classmethod
    def of(cls, store: Store, hours: float) -> "StoreLimits":
        sizes = store.min_kwh, store.capacity_kwh, store.max_kw, store.ramp_kw_per_hour * hours
        shares = store.round_trip_efficiency**0.5, (1 - store.loss_per_hour) ** hours
        return cls(*map(float, (*sizes, *shares, hours)))


@njit(cache=True, nogil=True, error_model="numpy")
def step_store(
    store: StoreLimits, stored_kwh: Floats, asked_kw: Floats, last_kw: Floats
) -> tuple[Floats, Floats, Floats]:
    """What it takes, what it then holds, and what it would hold had it done as it was asked."""
    kw, reached_kwh, asked_kwh = np.empty((3, len(asked_kw)))
    one_way, hours = store.one_way, store.hours
    for n, asked in enumerate(asked_kw):
        before = stored_kwh[n] * store.kept
        least_kw = min(max((store.min_kwh - before) * one_way / hours, -store.max_kw), 0.0)
        most_kw = min(max((store.capacity_kwh - before) / one_way / hours, 0.0), store.max_kw)
        ramped_kw = min(max(asked, last_kw[n] - store.ramp_kw), last_kw[n] + store.ramp_kw)
        kw[n] = min(max(ramped_kw, least_kw), most_kw)
        reached_kwh[n] = before + hours * min(kw[n] * one_way, kw[n] / one_way)
        asked_kwh[n] = before + hours * min(asked * one_way, asked / one_way)
    return kw, reached_kwh, asked_kwh
