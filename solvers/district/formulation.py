"""The nominal linear programme, (29) and (42) to (45). Limits are added as they are needed."""

import numpy as np

from solvers.arrays import Floats, Integers
from solvers.district.feedback import DecisionRule, Tightening
from solvers.district.linear import Linear
from solvers.district.plant import District, Outlook, Start
from solvers.district.response import retention
from solvers.parts import values_of
from solvers.programme import ABSENT, Programme, Term, at_first_step, shifted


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
            Tightening(self.linear, outlook)
            if feedback == "lqr"
            else DecisionRule(self.programme, self.linear, outlook, varies=feedback == "ro-var")
        )
        self.known = self.linear.values(np.zeros(self.variables.shape), outlook.mean)
        # By quantity and side: -1 low, 1 high
        self.limit_rows: dict[tuple[int, int], Integers] = {}
        self.limit_slack: dict[tuple[int, int], Integers] = {}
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

    def _add_pipes(self) -> None:
        programme = self.programme
        linear = self.linear
        pipes = self.linear.pipes
        ground = self.plant.network.ground_c
        temperatures = self.variables[linear.temperatures]
        past = np.vstack([self.start.supply_c, self.start.return_c])
        given = pipes.cooling @ self.plant.node_load @ self.outlook.mean + pipes.inherited(
            past, self.steps
        )
        given += ground * (1 - pipes.links.sum(axis=(0, 2)))[:, None]
        rows = programme.equal("temperature", temperatures.shape, (1, temperatures), to=given)
        for lag, link in enumerate(pipes.links):
            row, source = np.nonzero(link)
            programme.add(
                rows[row], (-link[row, source][:, None], shifted(temperatures[source], lag))
            )
        heating = pipes.heating @ linear.node_heat
        row, source = np.nonzero(heating)
        programme.add(rows[row], (-heating[row, source][:, None], self.variables[source]))
        # Otherwise the plan would live off the pipes' heat and leave tomorrow cold water.
        programme.lower[temperatures[linear.sources, -pipes.longest_delay - 1 :]] = (
            self.plant.final_supply_c
        )

    def _add_costs(self) -> None:
        programme, outlook, grid = self.programme, self.outlook, self.linear.feeder_rows[0]
        running = values_of(self.plant.units, "cost_per_kwh")[:, None]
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
            inherited = min(2 * linear.pipes.longest_delay, self.steps)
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
            *np.abs(values_of(self.plant.units, "cost_per_kwh")),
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
            variable = np.argmax(linear.by_variable[quantity])
            before = self.start.unit_kw
            most[0] += (
                side * before[variable]
                if before is not None and variable in linear.unit_kw
                else np.inf
            )
        self.programme.row_upper[self.limit_rows[quantity, side]] = most
