"""What is decided once demand and prices are known, for every scenario at once."""

import numpy as np

from solvers.arrays import Floats, Integers
from solvers.commitment import add_ramps
from solvers.highs import Solution
from solvers.microgrid.first_stage import FirstStage, Fleet
from solvers.microgrid.plant import Conditions
from solvers.programme import Programme, Term


class SecondStage:
    """Variables by [scenario, step]. Each component adds itself to the two balances."""

    def __init__(
        self, programme: Programme, fleet: Fleet, first: FirstStage, conditions: Conditions
    ) -> None:
        self.programme, self.fleet, self.first, self.plant = programme, fleet, first, fleet.plant
        self.hours, self.given = conditions.hours, conditions.table()
        self.shape = self.given["power_kw"].shape
        self.costs: list[Term] = []  # each with the scenario as its second-last axis
        self.net_kw = self.given["power_kw"] - self.given["renewable_kw"]
        self.free_kw = self.given["renewable_kw"].clip(min=0) - self.given["power_kw"].clip(max=0)
        # Wang (3), Yurdakul (8)
        self.power = programme.equal("power balance", self.shape, to=self.net_kw)
        # Wang (4)
        self.heat = programme.rows("heat balance", self.shape, lower=self.given["heat_kw"])
        self._add_units()
        self._add_ramps()
        self._add_stores()
        self._add_grid()
        self._add_boiler()
        self._add_unserved()

    def scenario_costs(self, solution: Solution) -> Floats:
        spent = (np.asarray(price) * solution[columns] for price, columns in self.costs)
        return sum(
            (np.moveaxis(each, -2, 0).reshape(self.shape[0], -1).sum(1) for each in spent),
            np.zeros(self.shape[0]),
        )

    def _variables(self, name: str, upper: Floats | float, price: Floats | float) -> Integers:
        columns = self.programme.variables(name, self.shape, upper=upper)
        self.costs.append((price * self.hours, columns))
        return columns

    def _add_units(self) -> None:
        programme, fleet, on = self.programme, self.fleet, self.first.commitment.on[:, None]
        least, most, price, ratio = (
            fleet.column(name)[..., None]
            for name in ("min_kw", "max_kw", "cost_per_kwh", "heat_ratio")
        )
        # Counting output from the minimum up halves the rows of Wang (2) and Yurdakul (7).
        self.above = programme.variables("output above minimum", (len(fleet.groups), *self.shape))
        programme.rows(
            "maximum output", self.above.shape, (1, self.above), (least - most, on), upper=0
        )
        self.costs.append((price * self.hours, self.above))
        programme.add(self.power, (1, self.above), (least, on))
        programme.add(self.heat, (ratio, self.above), (ratio * least, on))
        # Only local generation can be spilled, or negative prices would pay without end.
        self.spilled = programme.variables("spilled", self.shape)
        programme.add(self.power, (-1, self.spilled))
        local = (-1, self.above), (-least, on)
        programme.rows("spill", self.shape, (1, self.spilled), *local, upper=self.free_kw)
        if self.first.fixed_from is not None:
            held = self.above[..., self.first.fixed_from :]
            programme.equal(
                "fixed output", held.shape, (1, held), (-1, self.first.level[..., None])
            )

    def _add_ramps(self) -> None:
        for group, (unit, (before, *_)) in enumerate(
            zip(self.fleet.units, self.fleet.statuses, strict=True)
        ):
            if unit.ramp_kw_per_hour is not None:
                ramp = unit.ramp_kw_per_hour * self.hours
                limits = unit.min_kw, unit.max_kw
                add_ramps(
                    self.programme,
                    self.above[group],
                    self.first.commitment,
                    group,
                    limits,
                    (ramp, ramp),
                    before,
                )

    def _add_stores(self) -> None:
        for number, store in enumerate(self.plant.stores):
            flows = (1, self.first.discharge[number]), (-1, self.first.charge[number])
            self.programme.add(self.heat if store.holds_heat else self.power, *flows)

    def _add_grid(self) -> None:
        programme = self.programme
        plant = self.plant
        buy = self.given["buy"]
        sell = self.given["sell"]
        batteries = sum(store.max_kw for store in plant.stores if not store.holds_heat)
        units = sum(unit.max_kw for unit in plant.units)
        most_in = np.clip(self.net_kw + self.free_kw + batteries, 0, plant.import_kw)
        most_out = np.clip(units + batteries - self.net_kw, 0, plant.export_kw)
        # A bound that binds needlessly would make the duals, and so Benders' cuts, arbitrary.
        loose_in = np.where(sell > buy, most_in, np.minimum(2 * most_in + 1, plant.import_kw))
        loose_out = np.where(sell > buy, most_out, np.minimum(2 * most_out + 1, plant.export_kw))
        self.bought = self._variables("import", loose_in, buy)
        self.sold = self._variables("export", loose_out, -sell)
        programme.add(self.power, (1, self.bought), (-1, self.sold))
        # Elsewhere, doing both at once never pays.
        tempts = (sell > buy) & (most_in > 0) & (most_out > 0)
        self.is_buying = programme.variables("is importing", tempts.sum(), upper=1, integer=True)
        size = len(self.is_buying)
        most_in = most_in[tempts]
        most_out = most_out[tempts]
        programme.rows(
            "importing", size, (1, self.bought[tempts]), (-most_in, self.is_buying), upper=0
        )
        programme.rows(
            "exporting", size, (1, self.sold[tempts]), (most_out, self.is_buying), upper=most_out
        )
        if plant.peak_charge:
            rise = programme.variables("new peak", (self.shape[0], 1))
            programme.rows(
                "peak",
                self.shape,
                (self.given["in_month"], self.bought),
                (-1, rise),
                upper=self.fleet.start.peak_kw,
            )
            self.costs.append((plant.peak_charge, rise))

    def _add_boiler(self) -> None:
        stores = sum(store.max_kw for store in self.plant.stores if store.holds_heat)
        price = self.given["fuel_price"] / self.plant.boiler_efficiency
        most_kw = np.where(price < 0, self.given["heat_kw"].clip(min=0) + stores, np.inf)
        self.boiler = self._variables("boiler", most_kw.clip(max=self.plant.boiler_kw), price)
        self.programme.add(self.heat, (1, self.boiler))

    def _add_unserved(self) -> None:
        power_price, heat_price = self.plant.unserved_power_price, self.plant.unserved_heat_price
        most_kw = 0.0 if power_price is None else (self.net_kw + self.free_kw).clip(min=0)
        self.unserved_power = self._variables("unserved power", most_kw, power_price or 0.0)
        self.programme.add(self.power, (1, self.unserved_power))
        most_kw = 0.0 if heat_price is None else self.given["heat_kw"].clip(min=0)
        self.unserved_heat = self._variables("unserved heat", most_kw, heat_price or 0.0)
        self.programme.add(self.heat, (1, self.unserved_heat))

    def add_emergency(
        self, price: float, spare_price: float
    ) -> tuple[Integers, Integers, Integers]:
        """Make any decision feasible: missing power, missing heat, and discharge left undelivered."""
        power, heat = (
            self._variables(f"missing {name}", np.inf, price) for name in ("power", "heat")
        )
        spare = self._variables("undelivered", np.inf, spare_price)
        self.programme.add(self.power, (1, power), (-1, spare))
        self.programme.add(self.heat, (1, heat))
        is_battery = 1 - self.fleet.store_column("holds_heat")[..., None]
        self.programme.rows(
            "undelivered",
            self.shape,
            (1, spare),
            (-is_battery, self.first.discharge[:, None]),
            upper=0,
        )
        return power, heat, spare
