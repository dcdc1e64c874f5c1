"""How a day's plan weighs the month's peak."""

from calendar import monthrange
from contextlib import suppress

from solvers import microgrid as solver
from tasks.forecast.base import Forecast
from tasks.forecast.history import MissingDataError
from tasks.horizon import Horizon
from tasks.models.microgrid.schedule import conditions_of
from tasks.models.microgrid.site import STAND_IN_DAYS
from tasks.models.microgrid.state import Problem, solver_start


def days_left(horizon: Horizon) -> int:
    """In the month, after this horizon."""
    return monthrange(horizon.date.year, horizon.date.month)[1] - horizon.date.day


def floor_kw(problem: Problem, forecast: Forecast) -> float:
    """The import that the plan counts as paid for: the peak that the month should come to."""
    start = solver_start(problem.plant, problem.start)
    if not problem.plant.peak_charge:
        return start.peak_kw
    today = conditions_of(problem.site, problem.horizon, forecast.mean)
    left = days_left(problem.horizon)
    return solver.peak_floor(problem.plant, today, _recent_days(problem), left, start)


def _recent_days(problem: Problem) -> list[solver.Conditions]:
    site, days = problem.site, []
    with suppress(MissingDataError):
        if problem.recent:
            window = problem.recent.window(STAND_IN_DAYS, min_days=1)
            for row, date in enumerate(window.dates):
                horizon = Horizon.starting(date, site.timezone, problem.horizon.step_seconds)
                values = {name: rows[row, horizon.slots] for name, rows in window.values.items()}
                days.append(conditions_of(site, horizon, values))
    return days
