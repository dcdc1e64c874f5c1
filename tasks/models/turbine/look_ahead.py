"""What it costs after the horizon to end it in each state."""

from dataclasses import dataclass, field
from functools import lru_cache

from solvers.arrays import Floats
from solvers.turbine.dispatch import costs_from
from tasks.fingerprint import fingerprint
from tasks.forecast.typical import Typical
from tasks.models.turbine.schedule import conditions_of
from tasks.models.turbine.state import Problem


@dataclass(frozen=True)
class Question:
    key: str
    problem: Problem = field(compare=False)
    forecast: dict[str, Floats] = field(compare=False)


def end_costs_of(problem: Problem, forecast: dict[str, Floats]) -> Floats:
    given = problem.site.plant_settings(), problem.plant, problem.recent, problem.method.look_ahead
    return _end_costs(Question(fingerprint(*given), problem, forecast))


@lru_cache(maxsize=8)  # a day's methods and re-plans all ask the same
def _end_costs(question: Question) -> Floats:
    problem = question.problem
    typical = Typical.of(problem.site, problem.recent, problem.horizon, question.forecast)
    return costs_from(
        problem.plant, conditions_of(problem.site, *typical.next(problem.method.look_ahead))
    )
