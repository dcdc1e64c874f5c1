"""Solve the nominal programme until every tube lies inside its limits, also under AC power flow."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from solvers.arrays import Floats
from solvers.district.explain import explain
from solvers.district.feedback import Tightening
from solvers.district.formulation import Formulation
from solvers.district.plant import District, Outlook, Plan, Policy, Start
from solvers.errors import InfeasibleError, SolveError
from solvers.highs import Limits, Solution, solve
from solvers.parts import values_of

MOST_ROUNDS = 40
TOLERANCE = 1e-7  # of a quantity's range
SIDES = (-1, 1)
# A margin exceeds the power flow's error a little, since the next solution will move.
MARGIN_FACTOR = 1.2
LEAST_MARGIN = 1e-4  # of a quantity's range


def plan(
    plant: District,
    outlook: Outlook,
    start: Start,
    limits: Limits | None = None,
    feedback: str = "lqr",
) -> Plan:
    """`feedback` is `lqr` for the paper's method, or `ro-fix` or `ro-var` for its comparisons."""
    return _solved(_with_first_limits(plant, outlook, start, feedback), limits or Limits())


def plans_by_budget(
    plant: District, outlook: Outlook, start: Start, budgets: Sequence[float]
) -> Iterator[tuple[float, Plan]]:
    """For those budgets that have one. Each starts from the last one's basis, ten times as fast."""
    basis = None
    for budget in budgets:
        model = _with_first_limits(plant, replace(outlook, budget=budget), start, "lqr")
        model.programme.basis = basis
        with suppress(InfeasibleError):
            # Taken before later limits add rows, so that it fits the next budget's programme.
            solve(model.programme)
            basis = model.programme.basis
            yield budget, _solved(model, Limits())


def _with_first_limits(
    plant: District, outlook: Outlook, start: Start, feedback: str
) -> Formulation:
    model = Formulation(plant, outlook, start, feedback)
    linear = model.linear
    # Most lines and temperatures never bind, and a decision rule pays dearly even for the sources'.
    is_late = np.isin(range(len(linear.keys)), [*linear.feeder_rows[1:], *linear.temperatures])
    is_late[linear.temperatures[linear.sources]] = feedback != "lqr"
    for side, ends in zip(SIDES, (linear.lowest, linear.highest), strict=True):
        for quantity in np.flatnonzero(np.isfinite(ends) & ~is_late).tolist():
            model.add_limit(quantity, side)
    return model


def _solved(model: Formulation, limits: Limits) -> Plan:
    margins = np.zeros((2, len(model.linear.keys), model.steps))  # [side, quantity, step]
    bound = np.inf
    for _ in range(MOST_ROUNDS):
        try:
            solution = solve(model.programme, limits)
        except InfeasibleError:
            raise explain(model, isinstance(model.feedback, Tightening)) from None
        if _tighten_broken_limits(model, solution, margins):
            continue
        bound = min(bound, _cost(model, solution))
        if not _stop_cycling(model, solution):
            return _read_plan(model, solution, bound)
    raise SolveError("the power flow's corrections did not settle. Check the feeder's loading")


def _tighten_broken_limits(model: Formulation, solution: Solution, margins: Floats) -> bool:
    """Add the broken limits that were left out, and widen the feeder's margins. Says if any was."""
    linear, variables = model.linear, solution[model.variables]
    nominal = linear.values(variables, model.outlook.mean)
    tubes = model.feedback.tubes(solution)
    errors = _feeder_errors(model, variables, tubes)
    is_tightened = False
    for place, (side, ends) in enumerate(zip(SIDES, (linear.lowest, linear.highest), strict=True)):
        excess = side * (nominal - ends[:, None]) + tubes[place] + errors[place]
        for quantity in np.flatnonzero(excess.max(axis=1) > TOLERANCE * linear.scale).tolist():
            if (quantity, side) not in model.limit_rows:
                model.add_limit(quantity, side)
                is_tightened = True
            if quantity in linear.feeder_rows:
                error = errors[place, quantity].clip(min=0)
                wanted = MARGIN_FACTOR * error + LEAST_MARGIN * linear.scale[quantity]
                margins[place, quantity] = np.maximum(margins[place, quantity], wanted)
                model.set_margin(quantity, side, margins[place, quantity])
                is_tightened = True
    return is_tightened


def _feeder_errors(model: Formulation, variables: Floats, tubes: tuple[Floats, Floats]) -> Floats:
    """By [side, quantity, step]: how far AC power flow goes beyond the linear model, inside the tubes."""
    linear, outlook = model.linear, model.outlook
    fall, rise = tubes
    low, high = variables - fall[: linear.count], variables + rise[: linear.count]
    variable_draws = linear.bus_draw.real.sum(axis=0)[:, None] > 0
    series_draws = model.plant.bus_load.real.sum(axis=0)[:, None] > 0
    # Try the forecast, and the plant and the series each at their lightest and heaviest load.
    seen = [linear.feeder_error(variables, outlook.mean)]
    for is_plant_heavy, is_series_heavy in product((False, True), repeat=2):
        corner = np.where(variable_draws == is_plant_heavy, high, low)
        series = np.where(series_draws == is_series_heavy, outlook.upper, outlook.lower)
        seen.append(linear.feeder_error(corner, series))
    errors = np.zeros((2, *fall.shape))
    errors[:, linear.feeder_rows] = -np.min(seen, axis=0), np.max(seen, axis=0)
    return errors


def _stop_cycling(model: Formulation, solution: Solution) -> bool:
    """A real store cannot waste energy by charging and discharging at once. Keep the larger."""
    stores = model.plant.stores
    charge = solution[model.charge]
    discharge = solution[model.discharge]
    is_lossy = values_of(stores, "round_trip_efficiency")[:, None] < 1
    cycles = is_lossy & (
        np.minimum(charge, discharge) > TOLERANCE * values_of(stores, "max_kw")[:, None]
    )
    lesser = np.where(charge < discharge, model.charge, model.discharge)
    model.programme.upper[lesser[cycles.any(axis=1)]] = 0
    return bool(cycles.any())


def _inherited(model: Formulation, solution: Solution) -> Floats:
    return np.concatenate([np.zeros(1), *(solution[slack] for slack in model.limit_slack.values())])


def _cost(model: Formulation, solution: Solution) -> float:
    """Without the prices that only steer the search."""
    inherited = model.inherited_price * _inherited(model, solution).sum()
    return float(solution.objective - inherited - model.calm_price * solution[model.changes].sum())


def _trade_cost(outlook: Outlook, grid_kw: Floats) -> float:
    price = np.where(grid_kw > 0, outlook.buy, np.minimum(outlook.buy, outlook.sell))
    return float(price @ grid_kw) * outlook.step_hours


def _read_plan(model: Formulation, solution: Solution, bound: float) -> Plan:
    linear, variables, forecast = model.linear, solution[model.variables], model.outlook.mean
    nominal = linear.values(variables, forecast)
    fall, rise = model.feedback.tubes(solution)
    linear_cost = _trade_cost(model.outlook, nominal[linear.feeder_rows[0]])
    nominal[linear.feeder_rows] += linear.feeder_error(variables, forecast)
    # The losses that the linear model leaves out.
    losses = _trade_cost(model.outlook, nominal[linear.feeder_rows[0]]) - linear_cost
    cost = _cost(model, solution)
    _, return_c = np.split(variables[linear.temperatures], 2)
    return Plan(
        policy=Policy(
            forecast=forecast,
            unit_kw=variables[linear.unit_kw],
            unit_kvar=variables[linear.unit_kvar],
            store_kw=variables[linear.store_kw],
            stored_kwh=variables[linear.stored],
            return_c=return_c,
            gain=model.feedback.gain,
            rule=model.feedback.rule(solution),
            first_kwh=model.start.stored_kwh,
        ),
        objective=cost + losses,
        bound=min(bound, cost) + losses,
        nominal=dict(zip(linear.keys, nominal, strict=True)),
        tubes={key: (fall[n], rise[n]) for n, key in enumerate(linear.keys)},
        limits={key: (linear.lowest[n], linear.highest[n]) for n, key in enumerate(linear.keys)},
        inherited_c=float(_inherited(model, solution).max()),
        programme=model.programme,
    )
