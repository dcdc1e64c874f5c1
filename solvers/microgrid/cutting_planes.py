"""The exact method for a ball of distributions: every scenario in one model, and cuts on weights."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.arrays import Floats
from solvers.divergence import worst_distribution
from solvers.errors import InfeasibleError, TimeLimitError
from solvers.highs import WITHOUT_HEURISTICS, Limits, Solution, solve
from solvers.microgrid.first_stage import Fleet, add_first_stage, forbid_cycling, is_cycling
from solvers.microgrid.plant import Conditions, Strategy
from solvers.microgrid.second_stage import SecondStage
from solvers.programme import Programme, typical_size

MOST_RELAXED_ROUNDS = 30


@dataclass(frozen=True)
class Candidate:
    """A first stage, with its exact cost in each scenario and in the worst case."""

    values: Floats
    objective: float
    costs: Floats
    weights: Floats


class CuttingPlanes:
    def __init__(
        self,
        fleet: Fleet,
        scenarios: Conditions,
        nominal: Floats,
        radius: float,
        strategy: Strategy,
    ) -> None:
        self.fleet, self.hours, self.nominal, self.radius = fleet, scenarios.hours, nominal, radius
        self.programme = programme = Programme()
        self.first = add_first_stage(programme, fleet, scenarios.hours, strategy)
        self.second = SecondStage(programme, fleet, self.first, scenarios)
        # Money is counted in a unit near its usual coefficient, whatever the currency.
        self.unit = typical_size(
            np.concatenate([np.ravel(price) for price, _ in self.second.costs])
        )
        self.spent = programme.variables("scenario cost", (len(nominal), 1), -np.inf)
        self.theta = programme.variables("worst mean cost", 1, -np.inf, cost=self.unit)
        terms = ((np.asarray(price) / self.unit, columns) for price, columns in self.second.costs)
        programme.add(programme.equal("scenario cost", self.spent.shape, (-1, self.spent)), *terms)
        self._cut(nominal)
        # The same scenarios again, to price a fixed first stage.
        self.pricing = Programme()
        self.copy = self.first.copied_into(self.pricing)
        self.priced = SecondStage(self.pricing, fleet, self.copy, scenarios)
        self.pricing.charge(*self.priced.costs)
        self.bound, self.rounds = -np.inf, 0
        self.best: Candidate | None = None

    def run(self, limits: Limits) -> Candidate:
        try:
            self._search(limits)
        except TimeLimitError:
            if self.best is None:
                raise
        assert self.best is not None
        return self.best

    def _search(self, limits: Limits) -> None:
        """Cuts are found cheaply on the relaxation. Rounding it often closes the gap outright."""
        relaxed = self._cut_relaxation(limits)
        on = self.first.commitment.on.ravel()
        whole = on[np.abs(relaxed[on] - relaxed[on].round()) < 1e-6]
        solution = None
        with suppress(InfeasibleError):
            solution = self._solve(limits, fixed=[(whole, relaxed[whole].round())])
            self._try(solution)
        last_bound = -np.inf
        while not (self.best and limits.is_closed(self.best.objective, self.bound)):
            solution = self._solve(limits, start=solution)
            self.bound = max(self.bound, solution.bound)
            found = self._try(solution)
            is_stalled = (
                solution.bound <= last_bound
                and found.objective <= solution.objective + 1e-9 * abs(found.objective)
            )
            if is_stalled or not solution.is_optimal:
                return
            last_bound = solution.bound

    def _cut_relaxation(self, limits: Limits) -> Solution:
        for _ in range(MOST_RELAXED_ROUNDS):
            relaxed = solve(self.programme, limits, relax=True)
            self.bound = relaxed.objective
            costs = relaxed[self.spent[:, 0]] * self.unit
            weights = worst_distribution(costs, self.nominal, self.radius)
            worst = relaxed.objective + weights @ costs - relaxed[self.theta][0] * self.unit
            if limits.with_gap(limits.gap / 4).is_closed(worst, self.bound):
                break
            self._cut(weights)
        return relaxed

    def _solve(self, limits: Limits, **how: Any) -> Solution:
        self.rounds += 1
        how |= WITHOUT_HEURISTICS
        solution = solve(self.programme, limits.with_gap(limits.gap / 2), **how)
        if is_cycling(self.fleet, self.first, solution):
            forbid_cycling(self.programme, self.fleet, self.first)
            solution = solve(self.programme, limits.with_gap(limits.gap / 2), **how)
        return solution

    def _try(self, solution: Solution) -> Candidate:
        """Price a first stage exactly: the model may be careless in scenarios of little weight."""
        fixed = [(self.copy.columns, solution[self.first.columns])]
        costs = self.priced.scenario_costs(solve(self.pricing, Limits(np.inf, 1e-7), fixed=fixed))
        costs += sum(
            float(np.multiply(price, solution[on]).sum())
            for price, on in self.first.costs(self.fleet, self.hours)
        )
        weights = worst_distribution(costs, self.nominal, self.radius)
        found = Candidate(solution.values, float(weights @ costs), costs, weights)
        if self.best is None or found.objective < self.best.objective:
            self.best = found
        self._cut(weights)
        return found

    def _cut(self, weights: Floats) -> None:
        self.programme.rows(
            "distribution", 1, (1, self.theta), (-weights[:, None], self.spent), lower=0
        )
