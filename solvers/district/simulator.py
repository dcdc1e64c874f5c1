"""The true plant under a policy, step by step. It shares no matrix with the planner."""

from collections.abc import Iterator
from math import acos, tan

import numpy as np

from solvers.arrays import Floats
from solvers.district.physics import Water, ac_sweep
from solvers.district.plant import WATER_KJ_PER_KG_K, District, Key, Policy, Start

Reading = tuple[Key, Floats, float, float]  # a quantity in each sample, and its limits


class Simulator:
    """Nothing saturates: a limit that is passed is reported, and the run goes on."""

    def __init__(
        self, plant: District, policy: Policy, start: Start, step_hours: float, samples: int
    ) -> None:
        self.plant, self.policy, self.hours = plant, policy, step_hours
        self.tank_nodes = {store.place for store in plant.stores if store.holds_heat}
        self.water = Water(plant.network, start, step_hours, self.tank_nodes)
        self.stored = np.outer(start.stored_kwh, np.ones(samples))
        self.planned_stored = np.column_stack([start.stored_kwh, policy.stored_kwh])
        self.error = np.zeros((len(plant.series), samples))
        self.load, self.voltage, self.flow = np.zeros((3, 2, len(plant.feeder.buses), samples))
        self.voltage[0] = plant.feeder.grid_pu
        self.last: dict[Key, Floats] = {}
        if start.unit_kw is not None:
            self.last = {
                (unit.name, "ramp_kw"): kw
                for unit, kw in zip(plant.units, start.unit_kw, strict=True)
            }
        self.running_cost = np.zeros(samples)

    def advance(self, step: int, series: Floats) -> Iterator[Reading]:
        """Meet one step's series, by [series, sample]. Read each value before the next step."""
        plant, policy = self.plant, self.policy
        moves = policy.gain @ (self.stored - self.planned_stored[:, step, None])  # (46)
        if policy.rule is not None:
            moves += policy.rule[step] @ self.error
        self.error = series - policy.forecast[:, step, None]
        np.matmul(plant.bus_load.real, series, out=self.load[0])
        np.matmul(plant.bus_load.imag, series, out=self.load[1])
        surplus_kw = moves[-1] - plant.bus_load.real.sum(axis=0) @ self.error
        planned_heat, extra_heat = np.zeros((2, len(plant.network.nodes), series.shape[1]))
        yield from self._run_units(step, moves, surplus_kw, planned_heat, extra_heat)
        yield from self._run_pipes(step, planned_heat, extra_heat, plant.node_load @ series)
        yield from self._run_stores(step, surplus_kw, extra_heat)
        yield from self._run_feeder()

    def _run_units(
        self, step: int, moves: Floats, surplus_kw: Floats, planned_heat: Floats, extra_heat: Floats
    ) -> Iterator[Reading]:
        for number, unit in enumerate(self.plant.units):
            kw, draws = self.policy.unit_kw[number, step] + moves[number], 1 if unit.is_pump else -1
            kvar = np.full(len(kw), self.policy.unit_kvar[number, step])
            self.load[0, unit.bus] += draws * kw
            self.load[1, unit.bus] += kw * tan(acos(unit.power_factor)) if unit.is_pump else -kvar
            planned_heat[unit.node] += unit.heat_ratio * self.policy.unit_kw[number, step]
            extra_heat[unit.node] += unit.heat_ratio * moves[number]
            surplus_kw -= draws * moves[number]
            self.running_cost += unit.cost_per_kwh * self.hours * kw
            yield (unit.name, "power_kw"), kw, unit.min_kw, unit.max_kw
            yield (unit.name, "kvar"), kvar, unit.min_kvar, unit.max_kvar
            yield from self._ramp((unit.name, "ramp_kw"), kw, unit.ramp_kw_per_hour)
            yield from self._ramp((unit.name, "ramp_kvar"), kvar, unit.ramp_kvar_per_hour)

    def _run_stores(self, step: int, surplus_kw: Floats, extra_heat: Floats) -> Iterator[Reading]:
        for number, store in enumerate(self.plant.stores):
            peers = [
                s
                for s in self.plant.stores
                if s.holds_heat == store.holds_heat and (s.place == store.place or not s.holds_heat)
            ]
            spare = extra_heat[store.place] if store.holds_heat else surplus_kw
            kw = self.policy.store_kw[number, step] + spare * store.max_kw / sum(
                s.max_kw for s in peers
            )
            if not store.holds_heat:
                self.load[0, store.place] += kw
            one_way = store.round_trip_efficiency**0.5
            self.stored[number] *= (1 - store.loss_per_hour) ** self.hours
            self.stored[number] += self.hours * np.minimum(kw * one_way, kw / one_way)
            self.running_cost += store.cost_per_kwh * self.hours * np.abs(kw)
            yield (store.name, "power_kw"), kw, -store.max_kw, store.max_kw
            yield (store.name, "stored_kwh"), self.stored[number], store.min_kwh, store.capacity_kwh
            yield from self._ramp((store.name, "ramp_kw"), kw, store.ramp_kw_per_hour)

    def _ramp(self, key: Key, value: Floats, per_hour: float) -> Iterator[Reading]:
        if per_hour < np.inf:
            change, self.last[key] = value - self.last.get(key, value), value
            yield key, change, -per_hour * self.hours, per_hour * self.hours

    def _run_pipes(
        self, step: int, given_kw: Floats, extra_heat: Floats, taken_kw: Floats
    ) -> Iterator[Reading]:
        """Leaves in `extra_heat` what each node's tanks must take."""
        network, planned_return = self.plant.network, self.policy.return_c[:, step]
        for store, kw in zip(self.plant.stores, self.policy.store_kw[:, step], strict=True):
            if store.holds_heat:
                given_kw[store.place] -= kw
        for node in self.water.sources:
            given_kw[node] += extra_heat[node]
        supply, back = self.water.advance(given_kw, taken_kw, planned_return)
        for node in self.tank_nodes:
            spared = (
                WATER_KJ_PER_KG_K * network.source_kg_s[node] * (back[node] - planned_return[node])
            )
            given_kw[node] -= spared
            extra_heat[node] += spared
        for number, node in enumerate(network.nodes):
            yield (f"node {node}", "supply_c"), supply[number], *network.supply_c[:, number]
            yield (f"node {node}", "return_c"), back[number], *network.return_c[:, number]
            if network.source_kg_s[number]:
                yield (f"node {node}", "source_kw"), given_kw[number], 0.0, np.inf

    def _run_feeder(self) -> Iterator[Reading]:
        plant, feeder = self.plant, self.plant.feeder
        ac_sweep(feeder.parent, feeder.impedance, feeder.shunt, self.load, self.voltage, self.flow)
        yield ("grid", "power_kw"), self.flow[0, 0], -plant.export_kw, plant.import_kw
        yield ("grid", "kvar"), self.flow[1, 0], -plant.grid_kvar, plant.grid_kvar
        magnitude = np.sqrt(np.einsum("pbs,pbs->bs", self.voltage, self.voltage))
        for bus, name in enumerate(feeder.buses[1:], 1):
            yield (
                (f"line to {name}", "power_kw"),
                self.flow[0, bus],
                -feeder.max_kw[bus],
                feeder.max_kw[bus],
            )
            yield (
                (f"bus {name}", "voltage_pu"),
                magnitude[bus],
                feeder.min_pu[bus],
                feeder.max_pu[bus],
            )
