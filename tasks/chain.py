"""The chain of stages for one method on one horizon: forecast, set, solve, audit, settle."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ParamSpec, Protocol, TypeVar

import numpy as np

from solvers.errors import SolveError
from tasks.errors import InputError
from tasks.evaluate.accuracy import accuracy
from tasks.forecast import forecast
from tasks.forecast.base import Forecast, forecaster_of
from tasks.forecast.history import History
from tasks.measured import Measured
from tasks.models.model import model_of
from tasks.plans import (
    FAILED,
    Actuals,
    AnyProblem,
    Choice,
    Notice,
    Plan,
    Result,
    Score,
    Settlement,
    State,
    Subject,
)
from tasks.uncertainty import build_set
from tasks.uncertainty.base import Uncertainty, set_of

P = ParamSpec("P")
T = TypeVar("T")


class Call(Protocol):
    """Runs one stage. The daily flow passes one that makes a Prefect task of it."""

    def __call__(self, stage: Callable[P, T], /, *arguments: P.args, **keys: P.kwargs) -> T: ...


@dataclass(frozen=True)
class Job:
    """All that the chain needs, so that it can run on any worker."""

    name: str
    problem: AnyProblem
    history: History | None  # none for hindsight, which plans on the actuals
    actuals: Measured | None  # once every reading is in
    real_start: State  # for the settlement: the plan's own start may be an estimate
    notices: Sequence[Notice] = ()
    stored: Result | None = None  # a plan that is still current and only needs settling
    choice: Choice | None = None
    rivals: Mapping[str, "Job"] = field(default_factory=dict)  # `auto`'s candidates, to score
    is_assessed: bool = True


def directly(stage: Callable[P, T], /, *arguments: P.args, **keys: P.kwargs) -> T:
    return stage(*arguments, **keys)


def run_chain(job: Job, call: Call = directly) -> Result:
    """Never raises: one method's failure must not lose the others."""
    result = replace(job.stored, settlement=None) if job.stored else _plan(job, call)
    if result.plan.status == FAILED or job.actuals is None:
        return result
    try:
        settlement = call(
            settle, replace(job.problem, start=job.real_start), result.plan, job.actuals
        )
    except Exception as error:
        notice = Notice(f"The plan could not be settled: {_reason(error)}", Subject.UNSETTLED)
        return replace(result, plan=replace(result.plan, warnings=[*result.plan.warnings, notice]))
    found = accuracy(result.forecast, result.lower, result.upper, job.actuals.by_step)
    details = replace(settlement.details, accuracy=found)
    if choice := result.plan.choice:
        rivals = [rival for name, rival in job.rivals.items() if name != choice.picked]
        own = {choice.picked: Score(settlement.cost, settlement.violations)}
        details = replace(details, candidates=call(score_candidates, rivals) | own)
    return replace(result, settlement=replace(settlement, details=details))


def score_candidates(jobs: Sequence[Job]) -> dict[str, Score]:
    """What each would have cost from the same state. They are planned only now, to keep live runs short."""
    settled = {job.name: run_chain(replace(job, is_assessed=False)).settlement for job in jobs}
    return {name: Score(found.cost, found.violations) for name, found in settled.items() if found}


def _plan(job: Job, call: Call) -> Result:
    result = Result(job.name, job.problem.horizon, Plan(FAILED))
    try:
        uncertainty = uncertainty_of(job, call)
        seen = replace(uncertainty.forecast, samples={}, errors={}, fits=None)
        if not (uncertainty.uses_scenarios or seen.is_scenario_forecast):
            seen = replace(seen, scenarios={})
        result = replace(result, forecast=seen, lower=uncertainty.lower, upper=uncertainty.upper)
        plan = call(solve, job.problem, uncertainty)
        call(audit, job.problem, plan)
        if job.is_assessed and (assess := model_of(job.problem.site).assess):
            plan = replace(
                plan, details=plan.details | call(assess, job.problem, plan, uncertainty)
            )
    except Exception as error:
        failed: Plan[State] = Plan(FAILED, message=job.problem.horizon.in_words(_reason(error)))
        return replace(result, plan=failed, is_bad_input=isinstance(error, InputError))
    details = plan.details | ({"forecast": seen.details} if seen.details else {})
    warnings = [Notice(text, Subject.INPUTS) for text in seen.warnings]
    warnings += [*job.notices, *plan.warnings]
    return replace(
        result, plan=replace(plan, warnings=warnings, details=details, choice=job.choice)
    )


def uncertainty_of(job: Job, call: Call = directly) -> Uncertainty:
    method = job.problem.method
    if job.history is None:
        return call(
            build_set, _as_forecast(job.actuals.by_step if job.actuals else {}), set_of(method)
        )
    return call(
        build_set,
        call(forecast, job.history, forecaster_of(method), method.error_days),
        set_of(method),
    )


def solve(problem: AnyProblem, uncertainty: Uncertainty) -> Plan[State]:
    model = model_of(problem.site)
    began = time.perf_counter()
    plan = model.solve(problem, uncertainty)
    return replace(plan, programme=None, solve_seconds=time.perf_counter() - began)


def audit(problem: AnyProblem, plan: Plan[State]) -> None:
    """Raise unless the plant can follow the plan."""
    violations = [
        f"{asset} {quantity} is not a number in every step"
        for (asset, quantity), values in plan.schedule.items()
        if len(values) != len(problem.horizon) or not np.isfinite(values).all()
    ] or model_of(problem.site).audit(problem, plan)
    if violations:
        more = f"; and {len(violations) - 3} more" if len(violations) > 3 else ""
        raise SolveError(f"the plan failed its audit: {'; '.join(violations[:3])}{more}")


def settle(problem: AnyProblem, plan: Plan[State], actuals: Measured) -> Settlement[State]:
    model = model_of(problem.site)
    settlement = model.settle(problem, plan, actuals)
    start_state = problem.start if model.coast else None
    return replace(settlement, details=replace(settlement.details, start_state=start_state))


def _as_forecast(actuals: Actuals) -> Forecast:
    return Forecast({}, {}, {}, np.ones(1)).with_known(actuals)


def _reason(error: Exception) -> str:
    is_explained = isinstance(error, SolveError | InputError)
    return str(error) if is_explained else f"unexpected {type(error).__name__}: {error}"
