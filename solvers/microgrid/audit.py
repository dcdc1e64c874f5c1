"""Check a schedule against the plant, sharing no code with the formulation."""

from collections.abc import Iterator

import numpy as np

from solvers.arrays import Floats
from solvers.commitment_audit import broken_ramps, broken_times, outside
from solvers.microgrid.plant import Conditions, Decision, Dispatch, Microgrid, Start, Store


def audit(
    plant: Microgrid,
    conditions: Conditions,
    decision: Decision,
    dispatch: Dispatch,
    start: Start | None = None,
) -> list[str]:
    """Every limit that the schedule breaks. Empty for a sound plan."""
    start, hours = (start or Start()).of(plant), conditions.hours
    sizes = [
        np.abs(conditions.power_kw).max(),
        *(u.max_kw for u in plant.units),
        *(s.max_kw for s in plant.stores),
    ]
    slack = 1e-5 * max(1.0, *sizes)
    found: list[str] = []
    for unit, before, is_on, power in zip(
        plant.units, start.units, decision.is_on, dispatch.unit_kw, strict=True
    ):
        found += broken_times(unit.name, unit, before, is_on, hours)
        found += outside(
            f"{unit.name}'s output", power, unit.min_kw * is_on, unit.max_kw * is_on, slack
        )
        if unit.ramp_kw_per_hour is not None:
            ramp = unit.ramp_kw_per_hour * hours
            found += broken_ramps(
                unit.name, (unit.min_kw, unit.max_kw), (ramp, ramp), before, is_on, power, slack
            )
    for number, store in enumerate(plant.stores):
        flows = (
            decision.charge_kw[number],
            decision.discharge_kw[number],
            decision.stored_kwh[number],
        )
        found += _broken_store(store, start.stored_kwh[number], *flows, hours, slack)
    return found + list(_broken_balances(plant, conditions, decision, dispatch, slack))


def _broken_store(
    store: Store,
    initial: float,
    charge: Floats,
    discharge: Floats,
    stored: Floats,
    hours: Floats,
    slack: float,
) -> Iterator[str]:
    yield from outside(f"{store.name}'s charge", charge, 0, store.max_kw, slack)
    yield from outside(
        f"{store.name}'s discharge", discharge, 0, np.where(charge > slack, 0, store.max_kw), slack
    )
    one_way, before = store.round_trip_efficiency**0.5, np.r_[initial, stored[:-1]]
    due = (
        before * (1 - store.loss_per_hour) ** hours
        + (charge * one_way - discharge / one_way) * hours
    )
    yield from outside(f"{store.name}'s energy", stored, due, due, slack)
    # Outside its limits, a store must be on its way back at full power.
    low = np.where(
        (before < store.min_kwh) & (charge > store.max_kw - slack), before * 0, store.min_kwh
    )
    high = np.maximum(store.capacity_kwh, initial - store.max_kw * np.cumsum(hours))
    low[-1] = max(low[-1], store.final_kwh)
    yield from outside(f"{store.name}'s level", stored, low, high, slack * hours.sum())


def _broken_balances(
    plant: Microgrid, conditions: Conditions, decision: Decision, dispatch: Dispatch, slack: float
) -> Iterator[str]:
    holds_heat = np.array([store.holds_heat for store in plant.stores], dtype=bool)
    released = decision.discharge_kw - decision.charge_kw
    generated = dispatch.unit_kw.sum(axis=0)
    power = (
        generated
        + conditions.renewable_kw
        - dispatch.spilled_kw
        + released[~holds_heat].sum(axis=0)
    )
    power += dispatch.import_kw - dispatch.export_kw + dispatch.unserved_power_kw
    yield from outside("the power supply", power, conditions.power_kw, conditions.power_kw, slack)
    heat = (
        np.array([unit.heat_ratio for unit in plant.units]) @ dispatch.unit_kw + dispatch.boiler_kw
    )
    heat += released[holds_heat].sum(axis=0) + dispatch.unserved_heat_kw
    yield from outside("the heat supply", heat, conditions.heat_kw, np.inf, slack)
    local = generated + np.maximum(conditions.renewable_kw, 0) + np.maximum(-conditions.power_kw, 0)
    for what, values, most in (
        ("import", dispatch.import_kw, plant.import_kw),
        ("export", dispatch.export_kw, np.where(dispatch.import_kw > slack, 0, plant.export_kw)),
        ("spilled power", dispatch.spilled_kw, local),
        ("the boiler's heat", dispatch.boiler_kw, plant.boiler_kw),
        (
            "unserved power",
            dispatch.unserved_power_kw,
            0 if plant.unserved_power_price is None else np.inf,
        ),
        (
            "unserved heat",
            dispatch.unserved_heat_kw,
            0 if plant.unserved_heat_price is None else np.inf,
        ),
    ):
        yield from outside(what, values, 0, most, slack)
