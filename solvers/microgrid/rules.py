"""The simple controllers' units, which switch on what they see in the moment."""

from collections.abc import Sequence
from dataclasses import dataclass

from solvers.microgrid.balance import Moment
from solvers.microgrid.merit import ROUNDING
from solvers.microgrid.orders import Rule
from solvers.microgrid.plant import Microgrid, Unit
from solvers.microgrid.store_runs import StoreRun
from solvers.microgrid.unit_runs import UnitRun


@dataclass
class Wants:
    """What is left for the units that have not had their turn, in kW."""

    net_kw: float
    heat_kw: float
    power_short_kw: float  # beyond what the grid and the batteries can give
    heat_short_kw: float  # beyond what the boiler and the tanks can
    room_kw: float  # that the load, the batteries and the grid can take
    has_storage_room: bool

    def take(self, unit: Unit, output_kw: float) -> None:
        self.net_kw -= output_kw
        self.power_short_kw -= output_kw
        self.room_kw -= output_kw
        self.heat_kw -= output_kw * unit.heat_ratio
        self.heat_short_kw -= output_kw * unit.heat_ratio


def ruled_outputs(
    rule: Rule,
    plant: Microgrid,
    now: Moment,
    units: Sequence[UnitRun],
    batteries: Sequence[StoreRun],
    tanks: Sequence[StoreRun],
) -> list[float | None]:
    """Each unit's output, or None if it is off. Those that must run go first, then the cheapest."""
    storable_kw = sum(run.most_kw for run in batteries)
    wants = Wants(
        net_kw=now.net_kw,
        heat_kw=now.heat_kw,
        power_short_kw=now.net_kw - plant.import_kw + sum(run.least_kw for run in batteries),
        heat_short_kw=now.heat_kw - plant.boiler_kw + sum(run.least_kw for run in tanks),
        room_kw=now.net_kw + storable_kw + plant.export_kw,
        has_storage_room=storable_kw > ROUNDING,
    )
    outputs: list[float | None] = [None] * len(units)
    for number in sorted(range(len(units)), key=lambda number: _turn(units[number])):
        run = units[number]
        wanted_kw = _wanted_kw(rule, run, wants)
        if (wanted_kw is not None) if run.may_switch else run.is_on:
            least, most = run.reach()
            outputs[number] = output_kw = min(max(wanted_kw or 0.0, least), most)
            wants.take(run.unit, output_kw)
    return outputs


def _turn(run: UnitRun) -> tuple[bool, float, bool]:
    full_load_price = run.unit.cost_per_kwh + run.unit.cost_per_hour / run.unit.max_kw
    return run.may_switch or not run.is_on, full_load_price, not run.is_on


def _wanted_kw(rule: Rule, run: UnitRun, wants: Wants) -> float | None:
    if rule is Rule.OFF:
        return None
    unit = run.unit
    per_heat = 1 / unit.heat_ratio if unit.heat_ratio else 0.0
    needed_kw = max(wants.power_short_kw, wants.heat_short_kw * per_heat)
    if rule is Rule.BACKUP:
        # Once started, it carries the load until the sun does, or its surplus fills the batteries.
        is_useful = wants.net_kw >= unit.min_kw or wants.has_storage_room
        if needed_kw > ROUNDING or (run.is_on and wants.net_kw > ROUNDING and is_useful):
            return max(needed_kw, wants.net_kw)
        return None
    led_kw = {
        Rule.HEAT_LED: wants.heat_kw * per_heat,
        Rule.POWER_LED: wants.net_kw,
        Rule.FLAT_OUT: unit.max_kw,
    }[rule]
    led_kw = min(led_kw, wants.room_kw)
    if needed_kw > ROUNDING or led_kw >= max(unit.min_kw, ROUNDING):
        return max(needed_kw, led_kw)
    return None
