"""The master problems. Each proposes a first stage with a lower bound, and learns from outcomes."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from solvers.arrays import Floats
from solvers.commitment import keeping_times
from solvers.errors import InfeasibleError
from solvers.highs import INTERIOR, WITHOUT_HEURISTICS, Limits, Solution, solve
from solvers.hydrothermal.first_stage import add_first_stage
from solvers.hydrothermal.plant import Start, System, Week
from solvers.hydrothermal.recourse import Outcome
from solvers.hydrothermal.second_stage import SecondStage
from solvers.programme import Programme, Term, typical_size

# A first stage (none for a bound alone), a lower bound, and what the master thinks that it costs.
Proposal = tuple[Floats | None, float, float]
DIVES = 3
WORTH_HOLDING = 0.03  # a commitment is kept for new inflows while it is this near the bound
MOST_NEW_INFLOWS = 2  # in a round
# Scaling by the largest entries, with Devex pricing, halves the first solve in wet weeks.
MAX_SCALED = {"simplex_scale_strategy": 4, "simplex_dual_edge_weight_strategy": 1}


class Master:
    def __init__(self, system: System, week: Week, start: Start) -> None:
        self.system = system
        self.week = week
        self.start = start
        self.programme = Programme()
        self.first = add_first_stage(self.programme, system, week, start)
        self.unit = typical_size(np.r_[self.programme.cost, system.shed_price])  # of money
        self.theta = self.programme.variables("worst dispatch cost", 1, cost=self.unit)
        self.lines: set[int] = set()


class ColumnsAndRows(Master):
    """Column-and-constraint generation: each bad inflow brings its whole dispatch."""

    def __init__(self, system: System, week: Week, start: Start, driest: Floats) -> None:
        super().__init__(system, week, start)
        self.stages: list[SecondStage] = []
        self.excess_rows: list[np.ndarray] = []
        self.relaxed_basis: object = None
        self._add_inflow(driest)

    def proposals(self, limits: Limits) -> Iterator[Proposal]:
        """Cheap steps first: the full search over commitments is seldom needed."""
        relaxed, gap = self._linear(limits), limits.gap
        bound, solution = relaxed.objective, self._rounded_plan(limits, relaxed)
        rounded_for = len(self.stages)  # inflows
        while True:
            known = len(self.stages)
            yield solution[self.first.columns], bound, solution.objective
            if len(self.stages) > known:
                solution = self._linear(limits, solution[self.first.commitment.on])
                if limits.with_gap(WORTH_HOLDING).is_closed(solution.objective, bound):
                    continue
            if rounded_for < len(self.stages):
                relaxed, rounded_for = self._linear(limits), len(self.stages)
                bound = max(bound, relaxed.objective)
                yield None, bound, np.inf
                rounded = self._rounded_plan(limits, relaxed)
                solution = rounded if rounded.objective < solution.objective else solution
            else:
                gap *= 0.8
                solution = self._mixed(limits.with_gap(gap), solution)
                bound = max(bound, solution.bound)

    def with_commitment(self, limits: Limits, is_on: Floats) -> Floats:
        """The best first stage that has this commitment."""
        return self._linear(limits, is_on)[self.first.columns]

    def _rounded_plan(self, limits: Limits, relaxed: Solution) -> Solution:
        """The first one is finished whatever the time, so that there is a plan to return."""
        is_on = self._rounded(limits, relaxed)
        try:
            return self._linear(limits if len(self.stages) > 1 else Limits(np.inf), is_on)
        except InfeasibleError:  # rounding stopped a unit faster than it can ramp down
            return self._solve(partial(solve, self.programme, limits))

    def _mixed(self, limits: Limits, start: Solution) -> Solution:
        return self._solve(
            partial(solve, self.programme, limits, start=start, **WITHOUT_HEURISTICS)
        )

    def _linear(self, limits: Limits, is_on: Floats | None = None) -> Solution:
        """Relaxed, or with the commitment held. The second is faster with presolve than from a basis."""
        fixed = [] if is_on is None else [(self.first.commitment.on, is_on)]
        self.programme.basis = None if fixed else self.relaxed_basis
        # Several dispatches tied by reserves take the simplex method ten times as long.
        options = INTERIOR if len(self.stages) > 1 else MAX_SCALED
        solution = self._solve(
            partial(solve, self.programme, limits, fixed=fixed, relax=True, **options)
        )
        if not fixed:
            self.relaxed_basis = self.programme.basis
        return solution

    def _rounded(self, limits: Limits, relaxed: Solution) -> Floats:
        """Dive: commit the units that are most nearly on, and let the output gather in them."""
        on = self.first.commitment.on
        for _ in range(DIVES if len(self.stages) == 1 else 0):  # later, each would take a minute
            partly = relaxed[on][(relaxed[on] > 1e-6) & (relaxed[on] < 1 - 1e-6)]
            if len(partly) and limits.seconds_left > limits.seconds / 3:
                chosen = on[relaxed[on] >= np.quantile(partly, 0.6)]
                with suppress(InfeasibleError):
                    relaxed = solve(self.programme, limits, fixed=[(chosen, 1.0)], relax=True)
        wanted = zip(relaxed[on] > 1e-6, self.system.units, self.start.units, strict=True)
        return np.array([keeping_times(*each, self.week.hours) for each in wanted], dtype=float)

    def _solve(self, run: Callable[[], Solution]) -> Solution:
        """Again and again, until no line that is left out is overloaded."""
        while self.watch(self._overloaded(solution := run())):
            pass
        return solution

    def learn(self, decision: Floats, outcomes: list[Outcome]) -> None:
        for outcome in outcomes[:MOST_NEW_INFLOWS]:
            self._add_inflow(outcome.dispatch.inflow_m3s)

    def watch(self, lines: set[int]) -> bool:
        new, self.lines = sorted(lines - self.lines), self.lines | lines
        for number, stage in enumerate(self.stages):
            for line in new:
                self._charge(number, stage.add_line(line))
        return bool(new)

    def _overloaded(self, solution: Solution) -> set[int]:
        return set().union(*(stage.overloaded(solution) for stage in self.stages))

    def _add_inflow(self, inflow: Floats) -> None:
        stage = SecondStage(
            self.programme, self.system, self.week, self.start, self.first, inflow, not self.stages
        )
        for line in sorted(self.lines):
            stage.add_line(line)
        if self.stages:
            self._add_excess_row()
        self.stages.append(stage)
        self._charge(len(self.stages) - 1, stage.costs)

    def _add_excess_row(self, constant: float = 0.0) -> np.ndarray:
        """Theta is at least this, plus what is added to the row, less the first inflow's cost."""
        row = self.programme.rows("excess cost", 1, (-1, self.theta), upper=-constant / self.unit)
        self._add_terms(row, self.stages[0].costs, -1)
        self.excess_rows.append(row)
        return row

    def _charge(self, number: int, costs: list[Term]) -> None:
        """The first inflow's cost is in the objective, and theta is any other's excess over it.

        A single inflow then needs no dense row, which would slow the simplex method tenfold.
        """
        if number:
            self._add_terms(self.excess_rows[number - 1], costs, 1)
            return
        self.programme.charge(*costs)
        for row in self.excess_rows:
            self._add_terms(row, costs, -1)

    def _add_terms(self, row: np.ndarray, costs: list[Term], sign: int) -> None:
        self.programme.add(
            row, *((sign * np.asarray(price) / self.unit, columns) for price, columns in costs)
        )


class Benders(ColumnsAndRows):
    """The paper's method: each bad inflow brings one cut, (10a).

    The driest inflow's dispatch stays in the master. On cuts alone, which know nothing of the
    load, its proposals swing between extremes for thousands of rounds.
    """

    def proposals(self, limits: Limits) -> Iterator[Proposal]:
        """After a first plan, the cuts come from the relaxation, where each costs far less."""
        relaxed = self._linear(limits)
        solution = self._rounded_plan(limits, relaxed)
        yield solution[self.first.columns], relaxed.objective, solution.objective
        cuts = -1
        while cuts < len(self.excess_rows) and limits.seconds_left > limits.seconds / 2:
            cuts, relaxed = len(self.excess_rows), self._linear(limits)
            yield relaxed[self.first.columns], relaxed.objective, relaxed.objective
        while True:
            solution = self._mixed(limits.with_gap(limits.gap / 2), solution)
            yield solution[self.first.columns], solution.bound, solution.objective

    def learn(self, decision: Floats, outcomes: list[Outcome]) -> None:
        worst, slope = outcomes[0].dispatch, outcomes[0].by_decision
        row = self._add_excess_row(worst.cost - float((slope * decision).sum()))
        self._add_terms(row, [(slope, self.first.columns)], 1)
        self._add_terms(row, self.first.costs(self.system, self.week), -1)  # already paid for


class Average(ColumnsAndRows):
    """One dispatch for each scenario, weighed by its probability."""

    def __init__(
        self, system: System, week: Week, start: Start, inflows: Floats, probabilities: Floats
    ) -> None:
        self.probabilities = probabilities
        super().__init__(system, week, start, inflows[0])
        for inflow in inflows[1:]:
            self._add_inflow(inflow)

    def _add_excess_row(self, constant: float = 0.0) -> np.ndarray:
        return np.zeros(0, dtype=np.int64)  # no scenario is singled out as the worst

    def _charge(self, number: int, costs: list[Term]) -> None:
        weight = self.probabilities[number]
        self.programme.charge(*((weight * np.asarray(price), columns) for price, columns in costs))
