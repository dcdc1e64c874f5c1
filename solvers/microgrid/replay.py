"""Carry orders out on what really came, one moment after another. Nothing here sees ahead."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Floats
from solvers.commitment import Status
from solvers.microgrid.balance import Balance, Moment, Range, balance
from solvers.microgrid.bill import Bill, bill_of
from solvers.microgrid.meter import Pieces
from solvers.microgrid.orders import Levels, Orders
from solvers.microgrid.plant import Conditions, Decision, Dispatch, Microgrid, Start
from solvers.microgrid.rules import ruled_outputs
from solvers.microgrid.settle import shortage_prices
from solvers.microgrid.store_runs import StoreRun, follow_levels, hold_back, release, total_kw
from solvers.microgrid.unit_runs import OFF, UnitRun, bands_kw, narrowed

NOTICEABLE_KW = 1e-6


@dataclass(frozen=True)
class Replay:
    """What the plant did in each piece."""

    decision: Decision
    dispatch: Dispatch
    bill: Bill
    end: Start


def replay(
    plant: Microgrid,
    orders: Orders,
    conditions: Conditions,
    start: Start | None = None,
    pieces: Pieces | None = None,
) -> Replay:
    """`conditions` are by piece. Without `pieces`, those are the orders' steps."""
    start, hours = (start or Start()).of(plant), conditions.hours
    pieces = pieces or Pieces.of_steps(len(hours))
    interval_hours = pieces.interval_hours(hours)
    prices = shortage_prices(plant, conditions, float(interval_hours.min()))
    operation = Operation(plant, orders, start)
    ends_interval = np.diff(pieces.interval, append=-1) != 0
    peak_kw, mean_kw = start.peak_kw, 0.0
    for piece, now in enumerate(_moments(plant, conditions, interval_hours, prices)):
        import_kw = operation.run(int(pieces.step[piece]), now, peak_kw)
        if pieces.is_measured[piece]:
            mean_kw += float(import_kw * now.hours / interval_hours[piece])
        if ends_interval[piece]:
            peak_kw, mean_kw = max(peak_kw, mean_kw), 0.0
    decision, dispatch = operation.record()
    bill = bill_of(plant, conditions, start, decision.is_on, dispatch, peak_kw, prices)
    end = Start(operation.statuses(), decision.stored_kwh[:, -1].tolist(), peak_kw)
    return Replay(decision, replace(dispatch, cost=bill.total), bill, end)


def _moments(
    plant: Microgrid, conditions: Conditions, interval_hours: Floats, prices: tuple[float, float]
) -> Iterator[Moment]:
    given = {name: rows[0] for name, rows in conditions.table().items()}
    power_kw, renewable_kw = given["power_kw"], given["renewable_kw"]
    columns = (
        conditions.hours,
        power_kw.clip(min=0) - renewable_kw.clip(max=0),
        renewable_kw.clip(min=0) - power_kw.clip(max=0),
        *(given[name] for name in ("heat_kw", "buy", "sell", "fuel_price")),
        plant.peak_charge / interval_hours,
    )
    return (Moment._make([*row, *prices]) for row in np.column_stack(columns).tolist())


class Operation:
    """The plant under its orders."""

    def __init__(self, plant: Microgrid, orders: Orders, start: Start) -> None:
        self.plant, self.orders = plant, orders
        self.units = [UnitRun(*pair) for pair in zip(plant.units, start.units, strict=True)]
        self.stores = [
            StoreRun(number, store, start.stored_kwh[number])
            for number, store in enumerate(plant.stores)
        ]
        self.batteries = [run for run in self.stores if not run.store.holds_heat]
        self.tanks = [run for run in self.stores if run.store.holds_heat]
        planned = zip(plant.units, orders.is_on, orders.unit_kw, strict=True)
        implied = [bands_kw(*each, orders.hours) for each in planned]
        self._bands_kw = implied if orders.bands_kw is None else list(orders.bands_kw)
        self._step, self._hours_left, self._cap_kw = -1, 0.0, 0.0
        self._balances: list[Balance] = []
        self._is_on: list[list[bool]] = []
        self._store_kw: list[list[float]] = []
        self._stored_kwh: list[list[float]] = []
        self._undelivered_kw: list[float] = []

    def run(self, step: int, now: Moment, peak_kw: float) -> float:
        """Live through one moment, and give its import."""
        self._open(step, now, peak_kw)
        is_on, near_plan, in_reach = self._unit_ranges(now)
        if levels := self.orders.levels:
            found, undelivered_kw = self._under_feedback(levels, now, near_plan, in_reach), 0.0
        else:
            for run in self.stores:
                run.set_flow(self.orders.store_kw.item(run.number, step))
            undelivered_kw = self._hold_back_the_undeliverable(now)
            found = self._mended(now, self._balance(now, near_plan), in_reach)
        self._close(now, is_on, found, undelivered_kw)
        return found.import_kw

    def _open(self, step: int, now: Moment, peak_kw: float) -> None:
        if step != self._step:
            self._step, self._hours_left = step, self.orders.hours.item(step)
            for unit in self.units:
                unit.open_step(self._hours_left)
        for store in self.stores:
            store.open(now.hours)
        cap_kw = max(self.orders.import_cap_kw.item(step), peak_kw)
        self._cap_kw = min(cap_kw, self.plant.import_kw)

    def _close(self, now: Moment, is_on: list[bool], found: Balance, undelivered_kw: float) -> None:
        for unit, on, output_kw in zip(self.units, is_on, found.unit_kw, strict=True):
            unit.run(on, output_kw, now.hours)
        for store in self.stores:
            store.close()
        self._hours_left -= now.hours
        self._balances.append(found)
        self._is_on.append(is_on)
        self._store_kw.append([run.flow_kw for run in self.stores])
        self._stored_kwh.append([run.level_kwh for run in self.stores])
        self._undelivered_kw.append(undelivered_kw)

    def _unit_ranges(self, now: Moment) -> tuple[list[bool], list[Range], list[Range]]:
        """Which units are on, the outputs that keep the plan in reach, and all that are possible."""
        step, rule = self._step, self.orders.rule
        if rule and self.units:
            outputs = ruled_outputs(rule, self.plant, now, self.units, self.batteries, self.tanks)
            fixed = _fixed([output_kw or 0.0 for output_kw in outputs])
            return [output_kw is not None for output_kw in outputs], fixed, fixed
        is_on, near_plan, in_reach = [], [], []
        for number, unit in enumerate(self.units):
            is_on.append(bool(self.orders.is_on[number, step]))
            reach = unit.reach() if is_on[-1] else OFF
            low_kw, high_kw, most_kw = self._bands_kw[number][:, step].tolist()
            in_reach.append(narrowed(reach, 0.0, most_kw))
            near_plan.append(narrowed(in_reach[-1], low_kw, high_kw))
        return is_on, near_plan, in_reach

    def _under_feedback(
        self, levels: Levels, now: Moment, near_plan: list[Range], in_reach: list[Range]
    ) -> Balance:
        """The units answer the forecast's error first, and the stores what is left of it."""
        unit_kw = [low for low, _ in near_plan]
        if any(low < high for low, high in in_reach):
            self._expect_flows(levels, now)
            unit_kw = self._balance(now, near_plan).unit_kw
            # Where the stores then do less than expected, the units may make up for it.
            self._obey(levels, now, unit_kw)
            found = self._balance(now, _from(unit_kw, near_plan))
            if _is_short(found):
                found = self._balance(now, _from(unit_kw, in_reach))
            unit_kw = found.unit_kw
        self._obey(levels, now, unit_kw)
        return self._mended(now, self._balance(now, _fixed(unit_kw)), _fixed(unit_kw))

    def _obey(self, levels: Levels, now: Moment, unit_kw: Sequence[float]) -> None:
        self._follow(levels, now.net_kw, now.heat_kw, unit_kw)
        self._hold_back_the_undeliverable(now)

    def _expect_flows(self, levels: Levels, now: Moment) -> None:
        """What the stores would do on the forecast, less any charging from a surplus that failed."""
        orders, step = self.orders, self._step
        planned_kw = orders.unit_kw[:, step].tolist()
        self._follow(levels, now.net_kw, now.heat_kw, planned_kw, is_capped=False)
        charging_kw = [max(run.flow_kw, 0.0) for run in self.stores]
        expected = orders.net_kw.item(step), orders.heat_kw.item(step)
        self._follow(levels, *expected, planned_kw)
        for run, most_kw in zip(self.stores, charging_kw, strict=True):
            run.flow_kw = min(run.flow_kw, most_kw)
        self._hold_back_the_undeliverable(now)

    def _follow(
        self,
        levels: Levels,
        net_kw: float,
        heat_kw: float,
        unit_kw: Sequence[float],
        is_capped: bool = True,
    ) -> None:
        for unit, output_kw in zip(self.plant.units, unit_kw, strict=True):
            net_kw -= output_kw
            heat_kw -= output_kw * unit.heat_ratio
        cap_kw, boiler_kw = (self._cap_kw, self.plant.boiler_kw) if is_capped else (np.inf, np.inf)
        follow_levels(self.batteries, levels, self._step, self._hours_left, net_kw, cap_kw)
        follow_levels(self.tanks, levels, self._step, self._hours_left, heat_kw, boiler_kw)

    def _hold_back_the_undeliverable(self, now: Moment) -> float:
        """Discharge that nothing could take, even with all generation spilled, stays stored."""
        too_much_kw = -total_kw(self.batteries) - now.load_kw - self.plant.export_kw
        return hold_back(self.batteries, too_much_kw)

    def _mended(self, now: Moment, found: Balance, in_reach: list[Range]) -> Balance:
        """No demand goes unserved while a unit or a store can help, and no store feeds waste."""
        if _is_short(found):
            found = self._balance(now, in_reach)
            released_kw = release(self.batteries, found.unserved_power_kw)
            if released_kw + release(self.tanks, found.unserved_heat_kw) > 0:
                found = self._balance(now, in_reach)
        held_kw = 0.0
        for stores, wasted_kw in (
            (self.batteries, found.spilled_kw - self.orders.spilled_kw.item(self._step)),
            (self.tanks, found.dumped_kw - self.orders.dumped_kw.item(self._step)),
        ):
            if wasted_kw > NOTICEABLE_KW:
                held_kw += hold_back(stores, wasted_kw)
        if held_kw > 0:
            return self._balance(now, _fixed(found.unit_kw))
        return found

    def _balance(self, now: Moment, ranges: Sequence[Range]) -> Balance:
        stores_kw = total_kw(self.batteries), total_kw(self.tanks)
        return balance(self.plant, now, ranges, *stores_kw, self._cap_kw)

    def statuses(self) -> list[Status]:
        return [unit.status for unit in self.units]

    def record(self) -> tuple[Decision, Dispatch]:
        """Every moment so far. The cost is not yet known."""
        store_kw = _by_asset(self._store_kw)
        charge_kw, discharge_kw = store_kw.clip(min=0), (-store_kw).clip(min=0)
        decision = Decision(
            _by_asset(self._is_on), charge_kw, discharge_kw, _by_asset(self._stored_kwh)
        )
        unit_kw, *others = zip(*self._balances, strict=True)
        bought, sold, spilled, boiled, dark, cold, _ = np.array(others, dtype=float)
        undelivered = np.array(self._undelivered_kw)
        flows = bought, sold, spilled, boiled, dark, cold, undelivered
        return decision, Dispatch(_by_asset(unit_kw), *flows, cost=np.nan)


def _is_short(found: Balance) -> bool:
    return max(found.unserved_power_kw, found.unserved_heat_kw) > NOTICEABLE_KW


def _fixed(unit_kw: Sequence[float]) -> list[Range]:
    return [(output_kw, output_kw) for output_kw in unit_kw]


def _from(unit_kw: Sequence[float], ranges: Sequence[Range]) -> list[Range]:
    return [(low, max(low, high)) for low, (_, high) in zip(unit_kw, ranges, strict=True)]


def _by_asset(moments: Sequence[Sequence[float]]) -> Floats:
    return np.array(moments, dtype=float).reshape(len(moments), len(moments[0])).T
