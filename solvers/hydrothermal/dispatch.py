"""The two-stage robust plan, (1), and its counterpart over scenarios."""

import logging
import time
from contextlib import suppress

import numpy as np

from solvers.arrays import Floats
from solvers.errors import InfeasibleError, TimeLimitError
from solvers.highs import Limits
from solvers.hydrothermal.inflows import InflowSet
from solvers.hydrothermal.masters import Average, Benders, ColumnsAndRows
from solvers.hydrothermal.plant import Dispatch, Plan, Start, System, Week
from solvers.hydrothermal.recourse import Outcome, Recourse, starting_inflows
from solvers.hydrothermal.spare import affordable, paying_together, worthwhile_fillings
from solvers.parts import column_of

MOST_REPAIRS = 8
LEAST_GAIN = 0.5  # of the gap, for another repair to be worth its time
DEFAULT_GAP = 0.005
SURPRISE_SHARE = 0.25  # of the gap: an inflow that costs so much more than expected is news
SAME_MW = 1e-3  # a repair that moves no reserve by more has changed nothing
# Of the gap that is left, for spare turbines. Their losses are estimates, and leave out reserves.
ALLOWANCE_SHARES = (0.9, 0.45)
SPARE_TIME_SHARE = 0.5  # the plan is sound already, so they may not use up the time that is left
log = logging.getLogger("hedgewatt")


def plan(
    system: System,
    week: Week,
    inflows: InflowSet | Floats,
    start: Start,
    limits: Limits | None = None,
    algorithm: str = "ccg",
    likely: Floats | None = None,
) -> Plan:
    """`inflows` is a set, or one known inflow. `algorithm` is `ccg` or `benders`.

    With a `likely` inflow, what is left of the gap is spent on turbine hours that pay under it.
    At the time limit, this returns the best plan that breaks no limit.
    """
    search = Search(system, week, inflows, start, limits or Limits(gap=DEFAULT_GAP))
    kind = Benders if algorithm == "benders" else ColumnsAndRows
    master = kind(system, week, start, search.starts[0])
    with suppress(TimeLimitError):
        search.run(master)
        if likely is not None:
            search.spare_turbines(master, likely)
    if search.best is None and search.broken:
        raise InfeasibleError(f"no plan keeps every limit: {search.broken}")
    if search.best is None:
        raise TimeLimitError("no plan was found in time. Raise [solver] time_limit")
    decision, worst = search.best
    lowest = inflows.envelope[0] if isinstance(inflows, InflowSet) else inflows
    return _finished(search, master, decision, worst.cost, worst.inflow_m3s, lowest)


def plan_expected(
    system: System,
    week: Week,
    inflows: Floats,
    probabilities: Floats,
    start: Start,
    limits: Limits | None = None,
) -> Plan:
    """The least mean cost over inflows by [scenario, series, step]. It shows the first's dispatch."""
    search = Search(system, week, inflows[0], start, limits or Limits(gap=DEFAULT_GAP))
    master = Average(system, week, start, inflows, probabilities)
    best = None
    with suppress(TimeLimitError):
        for decision, floor, cost in master.proposals(search.limits):
            if cost < search.lowest:
                best, search.lowest = decision, cost
            if search.ends_round(floor):
                break
    if best is None:
        raise TimeLimitError("no plan was found in time. Raise [solver] time_limit")
    search.recourse.watch(master.lines)
    found = _finished(search, master, best, search.lowest, inflows[0], inflows.min(axis=0))
    if found.dispatch.broken:
        raise InfeasibleError(f"no plan keeps every limit: {found.dispatch.broken[0]}")
    return found


def _finished(
    search: "Search",
    master: ColumnsAndRows,
    decision: Floats,
    objective: float,
    shown: Floats,
    lowest: Floats,
) -> Plan:
    """With its dispatch for the `shown` inflow, and its ceiling from the `lowest`."""
    system, recourse = master.system, search.recourse
    is_on, _, _, output, down, up = decision
    least_mw = column_of(system.units, "min_mw") * is_on
    dispatch = recourse.thriftiest(decision, shown)
    ceiling = objective if lowest is shown else recourse.cost(decision, lowest).dispatch.cost
    return Plan(
        dispatch=dispatch,
        lowest_mw=least_mw + (output - down).clip(min=0),
        highest_mw=least_mw + output + up,
        objective=objective,
        bound=min(search.bound, objective),
        ceiling=max(ceiling, objective),
        is_optimal=search.limits.is_closed(objective, search.bound),
        rounds=search.rounds,
        binding_lines=[system.lines.names[line] for line in sorted(recourse.lines)],
        programme=master.programme,
    )


class Search:
    """Tests each first stage that a master proposes, and keeps the best and both bounds."""

    def __init__(
        self, system: System, week: Week, inflows: InflowSet | Floats, start: Start, limits: Limits
    ) -> None:
        self.inflows = inflows
        self.limits = limits
        self.recourse = Recourse(system, week, start)
        self.starts = (
            starting_inflows(system, week, inflows) if isinstance(inflows, InflowSet) else [inflows]
        )
        self.bound = -np.inf
        self.lowest = np.inf  # the least worst cost of any whole commitment, sound or not
        self.broken = ""  # a limit that the last unsound one breaks
        self.best: tuple[Floats, Dispatch] | None = None  # a sound decision, and its worst case
        self.rounds: list[tuple[float, float, float]] = []

    def run(self, master: ColumnsAndRows) -> None:
        for decision, floor, expected in master.proposals(self.limits):
            self.bound = max(self.bound, floor)
            news = []
            if decision is not None:
                self.recourse.watch(master.lines)
                news = self._surprises(decision, expected)
                if news and _is_whole(decision):
                    self._repair(decision, news, self.limits)
            if self.ends_round(floor):
                return
            master.watch(self.recourse.lines)
            if decision is not None and news:
                master.learn(decision, news)

    def spare_turbines(self, master: ColumnsAndRows, likely: Floats) -> None:
        """Of the plans within the gap, move to one that does better when the rivers do not fail."""
        if self.best is None:
            return
        _, worst = self.best
        system, week, start = master.system, master.week, master.start
        limits = Limits(SPARE_TIME_SHARE * self.limits.seconds_left, self.limits.gap)
        gap_allowed = limits.gap * abs(worst.cost)
        gap_used = worst.cost - self.bound
        fillings = worthwhile_fillings(system, week, start, worst, likely)
        for share in ALLOWANCE_SHARES:
            chosen = affordable(fillings, share * (gap_allowed - gap_used))
            if not chosen:
                return
            is_on = paying_together(system, week, start, chosen, likely)
            if self._adopts(master, is_on, limits):
                self.ends_round(self.bound)
                return

    def _adopts(self, master: ColumnsAndRows, is_on: Floats, limits: Limits) -> bool:
        """Make this commitment the plan's, if it is within the gap and breaks no limit."""
        try:
            decision = master.with_commitment(limits, is_on)
        except InfeasibleError:
            return False
        self.recourse.watch(master.lines)
        # It may cost more than the best so far, so that is set aside while it is tested.
        kept_best, kept_lowest = self.best, self.lowest
        self.best, self.lowest = None, np.inf
        if news := self._surprises(decision, self.bound):
            self._repair(decision, news, limits)
        if self._has_plan_within_gap():
            return True
        self.best, self.lowest = kept_best, kept_lowest
        return False

    def _has_plan_within_gap(self) -> bool:
        if self.best is None:
            return False
        _, worst = self.best
        return self.limits.is_closed(worst.cost, self.bound)

    def ends_round(self, floor: float) -> bool:
        """Record both bounds, and say whether they have met."""
        self.bound = max(self.bound, floor)
        self.rounds.append((time.monotonic() - self.limits.began, self.bound, self.lowest))
        log.info(
            "Round %d: lower bound %.2f, best cost %.2f", len(self.rounds), self.bound, self.lowest
        )
        return self.limits.is_closed(self.lowest, self.bound)

    def _surprises(self, decision: Floats, expected: float) -> list[Outcome]:
        """The inflows found under which a decision costs more than expected, worst first."""
        if isinstance(self.inflows, InflowSet):
            outcomes = self.recourse.climb(decision, self.inflows, self.starts)
        else:
            outcomes = [self.recourse.cost(decision, self.inflows)]
        worst = outcomes[0].dispatch
        if _is_whole(decision):
            self._keep_if_best(decision, worst)
        if not any(np.allclose(worst.inflow_m3s, old) for old in self.starts):
            self.starts.append(worst.inflow_m3s)  # later searches must not overlook it
        closely = self.limits.with_gap(SURPRISE_SHARE * self.limits.gap)
        return [
            outcome
            for outcome in outcomes
            if not closely.is_closed(outcome.dispatch.cost, expected)
        ]

    def _keep_if_best(self, decision: Floats, worst: Dispatch) -> None:
        self.lowest = min(self.lowest, worst.cost)
        if worst.broken:
            self.broken = worst.broken[0]
        elif self.best is None or worst.cost < self.best[1].cost:
            self.best = decision, worst

    def _repair(self, decision: Floats, news: list[Outcome], limits: Limits) -> None:
        """Buy reserve for one bad inflow after another. It gives a good plan long before the master."""
        for _ in range(MOST_REPAIRS):
            wider = decision
            for outcome in news:
                wider = self.recourse.covering(wider, outcome.dispatch.inflow_m3s)
            if np.allclose(wider, decision, atol=SAME_MW) or not limits.seconds_left:
                return
            cost_before = news[0].dispatch.cost
            decision = wider
            news = self._surprises(decision, self.bound)
            if not news or self.limits.is_closed(self.lowest, self.bound):
                return
            gain = cost_before - news[0].dispatch.cost
            if self.best and gain < LEAST_GAIN * (cost_before - self.bound):
                return  # reserve alone will not close the gap


def _is_whole(decision: Floats) -> bool:
    """A relaxed commitment is no plan."""
    return np.array_equal(decision[0], decision[0].round())
