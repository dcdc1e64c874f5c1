"""How the units, the grid and the boiler meet one moment's demand, given what the stores do."""

from collections.abc import Sequence
from typing import NamedTuple

from solvers.microgrid.merit import Mix, Offer, cheapest_mix
from solvers.microgrid.plant import Microgrid

Range = tuple[float, float]  # a unit's least and greatest output, in kW


class Moment(NamedTuple):
    """Conditions while they stay the same. Prices are per kWh."""

    hours: float
    load_kw: float  # all that draws power, a wind turbine on standby too
    free_kw: float  # all that gives it without fuel
    heat_kw: float
    buy: float
    sell: float
    fuel_price: float
    peak_price: float  # on top of `buy`, for import that would set a new peak
    unserved_power_price: float
    unserved_heat_price: float

    @property
    def net_kw(self) -> float:
        return self.load_kw - self.free_kw


class Balance(NamedTuple):
    unit_kw: list[float]
    import_kw: float
    export_kw: float
    spilled_kw: float
    boiler_kw: float
    unserved_power_kw: float
    unserved_heat_kw: float
    dumped_kw: float  # of heat


def balance(
    plant: Microgrid,
    now: Moment,
    ranges: Sequence[Range],
    battery_kw: float,
    tank_kw: float,
    cap_kw: float,
) -> Balance:
    """The stores draw `battery_kw` and `tank_kw`. Import above `cap_kw` is a new peak."""
    # Only local generation can be spilled, so import never exceeds what the site draws.
    import_kw = min(max(now.load_kw + battery_kw, 0.0), plant.import_kw)
    most_kw = sum(high for _, high in ranges) + now.free_kw - now.load_kw - battery_kw
    export_kw = min(max(most_kw, 0.0), plant.export_kw)
    # One meter cannot run both ways, which matters only where selling pays more than buying.
    is_tempting = now.sell > now.buy and import_kw > 0 and export_kw > 0
    ways = [(import_kw, 0.0), (0.0, export_kw)] if is_tempting else [(import_kw, export_kw)]
    found = (_one_way(plant, now, ranges, battery_kw, tank_kw, cap_kw, *way) for way in ways)
    return min(found, key=lambda pair: pair[0])[1]


def _one_way(
    plant: Microgrid,
    now: Moment,
    ranges: Sequence[Range],
    battery_kw: float,
    tank_kw: float,
    cap_kw: float,
    import_kw: float,
    export_kw: float,
) -> tuple[float, Balance]:
    """It starts from spilling and exporting all it may, so doing less of either is an offer too."""
    spill_kw = now.free_kw + sum(high for _, high in ranges)
    power_kw = now.net_kw + battery_kw + spill_kw + export_kw
    heat_kw = demand_kw = now.heat_kw + tank_kw
    units = []
    for unit, (low, high) in zip(plant.units, ranges, strict=True):
        units.append(Offer(high - low, unit.cost_per_kwh, heat=unit.heat_ratio))
        power_kw -= low
        heat_kw -= low * unit.heat_ratio
    below_cap_kw = min(import_kw, cap_kw)
    boiler_kw = min(max(demand_kw, 0.0), plant.boiler_kw)
    others = [
        Offer(spill_kw, 0.0),
        Offer(export_kw, now.sell),
        Offer(below_cap_kw, now.buy),
        Offer(import_kw - below_cap_kw, now.buy + now.peak_price),
        Offer(max(now.load_kw + battery_kw, 0.0), now.unserved_power_price),
        Offer(boiler_kw, now.fuel_price / plant.boiler_efficiency, power=0.0, heat=1.0),
        Offer(max(heat_kw, 0.0), now.unserved_heat_price, power=0.0, heat=1.0),
    ]
    mix: Mix = cheapest_mix(others + units, power_kw, heat_kw)
    kept, unsold, bought, over_cap, unserved, boiled, cold, *above_kw = mix.taken_kw
    exchange_kw = bought + over_cap - (export_kw - unsold)
    found = Balance(
        unit_kw=[low + more for (low, _), more in zip(ranges, above_kw, strict=True)],
        import_kw=max(exchange_kw, 0.0),
        export_kw=max(-exchange_kw, 0.0),
        spilled_kw=spill_kw - kept,
        boiler_kw=boiled,
        unserved_power_kw=unserved,
        unserved_heat_kw=cold,
        dumped_kw=max(mix.heat_kw - heat_kw, 0.0),
    )
    return mix.cost - now.sell * export_kw, found
