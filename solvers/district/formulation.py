"""The nominal linear programme, (29) and (42) to (45). Limits are added as they are needed."""

import numpy as np

from solvers.arrays import Floats, Integers
from solvers.district.feedback import DecisionRule, Tightening
from solvers.district.linear import Linear
from solvers.district.plant import WATER_KJ_PER_KG_K, District, Outlook, Start, running_prices
from solvers.district.response import retention
from solvers.district.water import Water
from solvers.parts import values_of
from solvers.programme import ABSENT, Programme, Term, at_first_step, shifted, typical_size

CALM_SHARE = 1e-5  # of the usual price, for each kW of change


class Formulation:
    def __init__(self, plant: District, outlook: Outlook, start: Start, feedback: str) -> None:
        self.plant, self.outlook, self.start = plant, outlook, start
        self.linear = Linear(plant, outlook)
        self.programme = Programme()
        self.steps = len(outlook.buy)
        self.variables = self.programme.variables("plant", (self.linear.count, self.steps), -np.inf)
        # This falls below 1 only to explain why there is no plan.
        self.share = self.programme.variables("share of the uncertainty", 1, 1, 1)
        self.feedback: Tightening | DecisionRule = (
            Tightening(self.linear, outlook, start.unseen)
            if feedback == "lqr"
            else DecisionRule(self.programme, self.linear, outlook, varies=feedback == "ro-var")
        )
        self.known = self.linear.values(np.zeros(self.variables.shape), outlook.mean)
        # By quantity and side: -1 low, 1 high
        self.limit_rows: dict[tuple[int, int], Integers] = {}
        self.limit_slack: dict[tuple[int, int], Integers] = {}
        self._before = np.full(self.linear.count, np.nan)  # each ramp's last step, where known
        for name in ("unit_kw", "unit_kvar", "store_kw"):
            if (last := getattr(start, name)) is not None:
                self._before[getattr(self.linear, name)] = last
        self._add_stores()
        self._add_pipes()
        self._add_costs()

    def _add_stores(self) -> None:
        programme = self.programme
        linear = self.linear
        stores = self.plant.stores
        hours = self.outlook.step_hours
        power, stored = self.variables[linear.store_kw], self.variables[linear.stored]
        wear = values_of(stores, "cost_per_kwh")[:, None] * hours
        self.charge, self.discharge = (
            programme.variables(n, power.shape, cost=wear) for n in ("charge", "discharge")
        )
        programme.equal(
            "store power", power.shape, (1, power), (-1, self.charge), (1, self.discharge)
        )
        one_way = np.sqrt(values_of(stores, "round_trip_efficiency"))[:, None]
        kept = retention(linear)[:, None]
        flows = (-hours * one_way, self.charge), (hours / one_way, self.discharge)
        before = kept * at_first_step(self.start.stored_kwh, self.steps)
        # (5), (8)
        programme.equal(
            "stored energy", power.shape, (1, stored), (-kept, shifted(stored)), *flows, to=before
        )
        programme.lower[stored[:, -1]] = values_of(stores, "final_kwh")
        # Of equally cheap schedules, take the one in which the batteries change least.
        batteries = power[values_of(stores, "holds_heat") == 0]
        self.calm_price = CALM_SHARE * typical_size(self.outlook.buy)
        self.changes = programme.variables(
            "change", (2, *batteries[:, 1:].shape), cost=self.calm_price
        )
        change = (
            (1, batteries[:, 1:]),
            (-1, batteries[:, :-1]),
            (-1, self.changes[0]),
            (1, self.changes[1]),
        )
        programme.equal("change", batteries[:, 1:].shape, *change)

    def _add_pipes(self) -> None:
        programme, linear, network = self.programme, self.linear, self.plant.network
        pipes, sources, nodes = linear.pipes, linear.sources, len(network.nodes)
        temperatures = self.variables[linear.temperatures]
        outlets = programme.variables("outlet", (len(sources), self.steps), -np.inf)  # above ground
        heating = linear.node_heat[sources] / (
            WATER_KJ_PER_KG_K * network.source_kg_s[sources, None]
        )
        warmed = (1, temperatures[nodes + sources]), (heating.T[..., None], self.variables[:, None])
        programme.equal(
            "outlet", outlets.shape, (-1, outlets), *warmed, to=network.ground_c
        )  # (18)
        given, load_kw = self._inherited_c(), self.plant.node_load @ self.outlook.mean
        for lag, cooling in enumerate(pipes.cooling[: self.steps]):
            given[:, lag:] += cooling @ load_kw[:, : self.steps - lag]
        rows = programme.equal("temperature", temperatures.shape, (1, temperatures), to=given)
        for lag, warming in enumerate(pipes.warming[..., sources]):
            row, source = np.nonzero(warming)
            programme.add(
                rows[row], (-warming[row, source][:, None], shifted(outlets[source], lag))
            )
        # Otherwise the plan would live off the pipes' heat and leave tomorrow cold water.
        last = temperatures[sources, -pipes.longest_delay - 1 :]
        programme.lower[last] = self.plant.final_supply_c

    def _inherited_c(self) -> Floats:
        """By [temperature, step]: what the pipes' first water gives, if only cold water follows."""
        network, nodes = self.plant.network, len(self.plant.network.nodes)
        water = Water(network, self.start, self.outlook.step_hours, set(range(nodes)))
        found = np.full((2 * nodes, self.steps), float(network.ground_c))
        nothing, cold = np.zeros((nodes, 1)), found[:nodes, 0].copy()
        for step in range(min(self.linear.pipes.inherited_steps.max(), self.steps)):
            found[:, step] = np.concatenate(water.advance(nothing, nothing, cold))[:, 0]
        return found

    def _add_costs(self) -> None:
        programme, outlook, grid = self.programme, self.outlook, self.linear.feeder_rows[0]
        running = running_prices(self.plant, outlook)
        programme.charge((running * outlook.step_hours, self.variables[self.linear.unit_kw]))
        bought = programme.variables("import", self.steps, cost=outlook.buy * outlook.step_hours)
        sold = programme.variables(
            "export", self.steps, cost=-np.minimum(outlook.sell, outlook.buy) * outlook.step_hours
        )
        programme.equal(
            "grid", self.steps, (-1, bought), (1, sold), *self._terms(grid, 1), to=-self.known[grid]
        )

    def _terms(self, quantity: int, sign: int) -> list[Term]:
        used = np.flatnonzero(self.linear.by_variable[quantity])
        weights = sign * self.linear.by_variable[quantity, used, None]
        columns = self.variables[used]
        return [
            (weights, columns),
            *([(-weights, shifted(columns))] if self.linear.is_ramp[quantity] else []),
        ]

    def add_limit(self, quantity: int, side: int) -> None:
        """side * quantity + room <= side * limit"""
        linear, programme = self.linear, self.programme
        room = self.feedback.room(programme, quantity)[side > 0]
        name = f"{' '.join(linear.keys[quantity])} {'high' if side > 0 else 'low'}"
        terms = [*self._terms(quantity, side), *room.terms, (room.constant, self.share)]
        self.limit_rows[quantity, side] = rows = programme.rows(name, self.steps, *terms)
        self.set_margin(quantity, side, np.zeros(self.steps))
        if quantity in linear.temperatures:
            # No plan can change the water that is in the pipes already. It may break a limit, dearly.
            inherited = min(
                int(linear.pipes.inherited_steps[quantity - linear.temperatures[0]]), self.steps
            )
            slack = np.full(self.steps, ABSENT)
            slack[:inherited] = programme.variables(
                "inherited", inherited, cost=self.inherited_price
            )
            programme.add(rows, (-1, slack))
            self.limit_slack[quantity, side] = slack[:inherited]

    @property
    def inherited_price(self) -> float:
        """Per kelvin and step: a hundred times what heating all the water by that much could cost."""
        dearest = max(
            np.abs(self.outlook.buy).max(),
            np.abs(running_prices(self.plant, self.outlook)).max(),
            1e-6,
        )
        return 100 * dearest * 4.2 * self.plant.network.source_kg_s.sum() * self.outlook.step_hours

    def set_margin(self, quantity: int, side: int, margin: Floats) -> None:
        linear = self.linear
        most = (
            side
            * ((linear.highest if side > 0 else linear.lowest)[quantity] - self.known[quantity])
            - margin
        )
        if linear.is_ramp[quantity]:
            before = self._before[np.argmax(linear.by_variable[quantity])]
            most[0] += np.inf if np.isnan(before) else side * before
        self.programme.row_upper[self.limit_rows[quantity, side]] = most
