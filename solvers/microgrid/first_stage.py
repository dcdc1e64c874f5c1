"""What is decided before the day: commitment and storage."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solvers.arrays import Floats, Integers
from solvers.commitment import Commitment, Status, add_commitment, assign, held
from solvers.highs import Limits, Solution, solve
from solvers.microgrid.plant import Decision, Microgrid, Start, Strategy, Unit
from solvers.parts import column_of
from solvers.programme import Programme, Term, at_first_step, shifted


@dataclass(frozen=True)
class Fleet:
    """The plant's units, with identical ones gathered into groups."""

    plant: Microgrid
    start: Start
    groups: list[list[int]]

    @classmethod
    def of(cls, plant: Microgrid, start: Start | None) -> "Fleet":
        groups: dict[object, list[int]] = {}
        for number, unit in enumerate(plant.units):
            # A ramp depends on each unit's own output, so such units cannot be pooled.
            key = replace(unit, name="") if unit.ramp_kw_per_hour is None else number
            groups.setdefault(key, []).append(number)
        return cls(plant, (start or Start()).of(plant), list(groups.values()))

    @property
    def units(self) -> list[Unit]:
        return [self.plant.units[group[0]] for group in self.groups]

    @property
    def statuses(self) -> list[list[Status]]:
        return [[self.start.units[number] for number in group] for group in self.groups]

    def column(self, name: str) -> Floats:
        """One of the units' fields, by [group, 1]."""
        return column_of(self.units, name)

    def store_column(self, name: str) -> Floats:
        return column_of(self.plant.stores, name)


@dataclass(frozen=True)
class Energy:
    """By [store, step]: the columns of what is stored, and the rows that carry it on."""

    stored: Integers
    carried: Integers


@dataclass(frozen=True)
class FirstStage:
    commitment: Commitment
    charge: Integers
    discharge: Integers
    level: Integers  # by [group, 1]: the output above its minimum under a fixed-output strategy
    fixed_from: int | None = None  # the first step in which that strategy holds
    energy: Energy | None = None  # a copy has none

    @property
    def columns(self) -> Integers:
        parts = (*vars(self.commitment).values(), self.charge, self.discharge, self.level)
        return np.concatenate([part.ravel() for part in parts])

    def costs(self, fleet: Fleet, hours: Floats) -> list[Term]:
        running = fleet.column("cost_per_hour") + fleet.column("cost_per_kwh") * fleet.column(
            "min_kw"
        )
        return [
            (running * hours, self.commitment.on),
            (fleet.column("start_cost"), self.commitment.start),
        ]

    def copied_into(self, programme: Programme) -> "FirstStage":
        """The same variables without their rows or costs, to be fixed in another programme."""
        on, start, stop, charge, discharge, level = (
            programme.variables("first stage", part.shape)
            for part in (*vars(self.commitment).values(), self.charge, self.discharge, self.level)
        )
        return FirstStage(Commitment(on, start, stop), charge, discharge, level, self.fixed_from)


def add_first_stage(
    programme: Programme, fleet: Fleet, hours: Floats, strategy: Strategy
) -> FirstStage:
    commitment = add_commitment(programme, fleet.units, fleet.statuses, hours)
    charge, discharge, energy = _add_stores(programme, fleet, hours)
    if steps := strategy.horizon_steps:
        last = energy.stored[:, steps - 1 : steps]
        programme.rows("final_kwh", last.shape, (1, last), lower=fleet.store_column("final_kwh"))
    first = _add_strategy(programme, fleet, hours, commitment, strategy)
    level = programme.variables("fixed output", (len(fleet.groups) * strategy.fixed_output, 1))
    stage = FirstStage(
        commitment, charge, discharge, level, first if strategy.fixed_output else None, energy
    )
    if strategy.fixed_output:
        room = fleet.column("max_kw") - fleet.column("min_kw")
        programme.rows(
            "fixed output", level.shape, (1, level), (-room, commitment.on[:, -1:]), upper=0
        )
    programme.charge(*stage.costs(fleet, hours))
    return stage


def _add_stores(
    programme: Programme, fleet: Fleet, hours: Floats
) -> tuple[Integers, Integers, Energy]:
    shape, column = (len(fleet.plant.stores), len(hours)), fleet.store_column
    initial = np.array(fleet.start.stored_kwh, dtype=float)
    one_way = np.sqrt(column("round_trip_efficiency"))
    kept = (1 - column("loss_per_hour")) ** hours
    # A store that starts outside its limits returns to them as fast as it can.
    reach, fullest = column("max_kw") * hours, np.empty(shape)
    for step in range(len(hours)):
        before = fullest[:, step - 1] if step else initial
        fullest[:, step] = before * kept[:, step] + reach[:, step] * one_way[:, 0]
    lowest = np.minimum(column("min_kwh"), fullest)
    highest = np.maximum(column("capacity_kwh"), initial[:, None] - np.cumsum(reach, axis=1))
    stored = programme.variables("stored", shape, lowest, highest)
    charge, discharge = (
        programme.variables(n, shape, upper=column("max_kw")) for n in ("charge", "discharge")
    )
    flows = (-one_way * hours, charge), (hours / one_way, discharge)
    start = at_first_step(initial, len(hours)) * kept
    carried = programme.equal(
        "stored energy", shape, (1, stored), (-kept, shifted(stored)), *flows, to=start
    )
    programme.rows("final_kwh", (shape[0], 1), (1, stored[:, -1:]), lower=column("final_kwh"))
    return charge, discharge, Energy(stored, carried)


def _add_strategy(
    programme: Programme, fleet: Fleet, hours: Floats, commitment: Commitment, strategy: Strategy
) -> int:
    """Hold the commitment all day, from the first step in which yesterday no longer binds."""
    if not strategy.fixed_output and strategy.units_on is None:
        return 0
    bound = sum(held(fleet.units, fleet.statuses, hours, is_on) for is_on in (True, False))
    first = min(int(np.any(bound, axis=0).sum()), len(hours) - 1)
    on = commitment.on[:, first:]
    programme.equal("fixed commitment", on[:, 1:].shape, (1, on[:, 1:]), (-1, on[:, :1]))
    if strategy.units_on is not None:
        programme.equal("units_on", 1, (1, on[:, :1]), to=strategy.units_on)
    return first


def forbid_cycling(programme: Programme, fleet: Fleet, stage: FirstStage) -> None:
    """No charging while discharging. Seldom needed, so added only once a solution does it."""
    shape, most = stage.charge.shape, fleet.store_column("max_kw")
    is_charging = programme.variables("is charging", shape, upper=1, integer=True)
    programme.rows("charging", shape, (1, stage.charge), (-most, is_charging), upper=0)
    programme.rows("discharging", shape, (1, stage.discharge), (most, is_charging), upper=most)


def is_cycling(fleet: Fleet, stage: FirstStage, solution: Solution) -> bool:
    both = np.minimum(solution[stage.charge], solution[stage.discharge])
    is_lossy = fleet.store_column("round_trip_efficiency") < 1  # otherwise the two just cancel
    return bool((is_lossy & (both > 1e-5 * fleet.store_column("max_kw"))).any())


def solve_without_cycling(
    programme: Programme, fleet: Fleet, stage: FirstStage, limits: Limits, **how: Any
) -> Solution:
    solution = solve(programme, limits, **how)
    if not is_cycling(fleet, stage, solution):
        return solution
    forbid_cycling(programme, fleet, stage)
    return solve(programme, limits, **how)


def read_decision(fleet: Fleet, stage: FirstStage, values: Floats, hours: Floats) -> Decision:
    """The decision in a solution's values."""
    is_on = np.zeros((len(fleet.plant.units), len(hours)))
    for group, statuses, counts in zip(
        fleet.groups, fleet.statuses, values[stage.commitment.on], strict=True
    ):
        is_on[group] = assign(counts, statuses)
    net = values[stage.charge] - values[stage.discharge]
    charge, discharge = np.maximum(net, 0.0), np.maximum(-net, 0.0)
    one_way = np.sqrt(fleet.store_column("round_trip_efficiency"))
    gain = (charge * one_way - discharge / one_way) * hours
    kept = (1 - fleet.store_column("loss_per_hour")) ** hours
    stored = np.empty(net.shape)
    level = np.array(fleet.start.stored_kwh, dtype=float)
    for step in range(len(hours)):
        stored[:, step] = level = level * kept[:, step] + gain[:, step]
    return Decision(is_on, charge, discharge, np.maximum(stored, 0.0))
