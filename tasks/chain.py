"""The chain of stages for one method on one horizon: forecast, set, solve, audit, settle."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from solvers.arrays import Floats
from solvers.errors import SolveError
from tasks.errors import InputError
from tasks.evaluate.accuracy import accuracy
from tasks.forecast import forecast
from tasks.forecast.base import Forecast
from tasks.forecast.history import History
from tasks.horizon import Horizon
from tasks.solve.base import FAILED, Actuals, Earlier, Plan, Problem, Schedule, Settlement, model_of
from tasks.uncertainty import build_set
from tasks.uncertainty.base import Uncertainty

# Runs one stage: call(stage, *arguments). The daily flow passes one that makes a Prefect task.
Call = Callable[..., Any]


@dataclass(frozen=True)
class Job:
    """All that the chain needs, so that it can run on any worker."""

    name: str
    problem: Problem
    history: History | None  # none for hindsight, which plans on the actuals
    actuals: Actuals | None
    earlier: Sequence[Earlier]
    stored: "Result | None" = None  # a plan that is still current and only needs settling
    choice: dict[str, Any] | None = None  # what `auto` picked, and why
    rivals: Mapping[str, "Job"] = field(default_factory=dict)  # its other candidates, to score


@dataclass(frozen=True)
class Result:
    """What each stage gave."""

    name: str
    horizon: Horizon
    plan: Plan
    settlement: Settlement | None = None
    forecast: Forecast | None = None
    lower: dict[str, Floats] = field(default_factory=dict)
    upper: dict[str, Floats] = field(default_factory=dict)
    is_bad_input: bool = False

    @property
    def flows(self) -> Schedule:
        """On the actuals once they are in, and until then as planned."""
        return self.settlement.realised if self.settlement else self.plan.schedule

    @property
    def warnings(self) -> list[str]:
        """Those about the data are the same for every method. The rest say whose they are."""
        own = [text for text in self.plan.warnings if text.startswith("The plan")]
        own += self.settlement.details.get("warnings", []) if self.settlement else []
        return [text for text in self.plan.warnings if text not in own] + [
            f"{self.name}: {text}" for text in own
        ]


def directly(stage: Callable[..., Any], *arguments: Any) -> Any:
    return stage(*arguments)


def run_chain(job: Job, call: Call = directly) -> Result:
    """Never raises: one method's failure must not lose the others."""
    result = replace(job.stored, settlement=None) if job.stored else _plan(job, call)
    if result.plan.status == FAILED or job.actuals is None:
        return result
    try:
        settlement = call(settle, job.problem, result.plan, job.actuals, job.earlier)
    except Exception as error:
        warnings = [*result.plan.warnings, f"The plan could not be settled: {_reason(error)}"]
        return replace(result, plan=replace(result.plan, warnings=warnings))
    details = {"accuracy": accuracy(result.forecast, result.lower, result.upper, job.actuals)}
    if picked := result.plan.details.get("auto", {}).get("picked"):
        rivals = [job.rivals[name] for name in job.rivals if name != picked]
        details["candidates"] = call(score_candidates, rivals) | {
            picked: [settlement.cost, settlement.violations]
        }
    return replace(result, settlement=replace(settlement, details=settlement.details | details))


def score_candidates(jobs: Sequence[Job]) -> dict[str, Any]:
    """What each would have cost from the same state. They are planned only now, to keep live runs short."""

    def call(stage: Callable[..., Any], *arguments: Any) -> Any:
        return {} if stage.__name__ == "assess" else stage(*arguments)  # nobody would read it

    settled = {job.name: run_chain(job, call).settlement for job in jobs}
    return {name: [found.cost, found.violations] for name, found in settled.items() if found}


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
        if assess := getattr(model_of(job.problem.site), "assess", None):
            plan = replace(
                plan, details=plan.details | call(assess, job.problem, plan, uncertainty)
            )
    except Exception as error:
        failed = Plan(FAILED, message=job.problem.horizon.in_words(_reason(error)))
        return replace(result, plan=failed, is_bad_input=isinstance(error, InputError))
    details = plan.details | ({"forecast": seen.details} if seen.details else {})
    details |= {"auto": job.choice} if job.choice else {}
    return replace(
        result, plan=replace(plan, warnings=seen.warnings + plan.warnings, details=details)
    )


def uncertainty_of(job: Job, call: Call = directly) -> Uncertainty:
    method = job.problem.method
    if job.history is None:
        return call(build_set, _as_forecast(job.actuals or {}), method.uncertainty)
    return call(
        build_set,
        call(forecast, job.history, method.forecast, method.error_days),
        method.uncertainty,
    )


def solve(problem: Problem, uncertainty: Uncertainty) -> Plan:
    model = model_of(problem.site)
    began = time.perf_counter()
    plan = model.solve(problem, uncertainty)
    return replace(plan, programme=None, solve_seconds=time.perf_counter() - began)


def audit(problem: Problem, plan: Plan) -> None:
    """Raise unless the plant can follow the plan."""
    violations = [
        f"{asset} {quantity} is not a number in every step"
        for (asset, quantity), values in plan.schedule.items()
        if len(values) != len(problem.horizon) or not np.isfinite(values).all()
    ] or model_of(problem.site).audit(problem, plan)
    if violations:
        more = f"; and {len(violations) - 3} more" if len(violations) > 3 else ""
        raise SolveError(f"the plan failed its audit: {'; '.join(violations[:3])}{more}")


def settle(
    problem: Problem, plan: Plan, actuals: Actuals, earlier: Sequence[Earlier]
) -> Settlement:
    return model_of(problem.site).settle(problem, plan, actuals, earlier)


def _as_forecast(actuals: Actuals) -> Forecast:
    return Forecast({}, {}, {}, np.ones(1)).with_known(actuals)


def _reason(error: Exception) -> str:
    is_explained = isinstance(error, SolveError | InputError)
    return str(error) if is_explained else f"unexpected {type(error).__name__}: {error}"
