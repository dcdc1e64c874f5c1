"""What every plant model takes and gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from solvers.arrays import Floats
from solvers.errors import PlantError
from tasks.errors import InputError
from tasks.horizon import Horizon
from tasks.models import model_module
from tasks.uncertainty.base import Uncertainty

OPTIMAL, FEASIBLE, FAILED = "optimal", "feasible", "failed"

State = dict[str, Any]  # plain JSON
Schedule = dict[tuple[str, str], Floats]  # (asset, quantity) -> a value for each step
Actuals = dict[str, Floats]


@dataclass(frozen=True)
class Earlier:
    """Where one of a method's earlier plans ended."""

    end: int
    planned: State
    settled: State | None  # what the actuals made of it, once they are in


@dataclass(frozen=True)
class Problem:
    """One horizon of one plant. It holds no readings."""

    site: Any  # the model's own `Site`
    plant: Any
    horizon: Horizon
    start: State
    method: Any  # the model's own `Method`


@dataclass(frozen=True)
class Plan:
    status: str
    objective: float | None = None
    bound: float | None = None
    schedule: Schedule = field(default_factory=dict)
    end_state: State = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    message: str | None = None  # why it failed
    solve_seconds: float = 0.0
    programme: Any = None  # the model as it was solved, for export; never stored


@dataclass(frozen=True)
class Settlement:
    """A plan replayed on the actuals."""

    cost: float
    violations: int
    realised: Schedule
    end_state: State = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)


class Model(Protocol):
    """The functions of each module in `tasks/solve`.

    A module may add `assess(problem, plan, uncertainty)`, which tests an audited plan further and
    returns more details to store.
    """

    def build_plant(self, site: Any, folder: Path) -> Any:
        """Read the plant's tables, or raise `PlantError`. Nothing later touches a file."""

    def start_state(
        self, site: Any, plant: Any, horizon: Horizon, earlier: Sequence[Earlier]
    ) -> State:
        """Where a plan starts, after the same method's `earlier` plans, oldest first."""

    def solve(self, problem: Problem, uncertainty: Uncertainty) -> Plan:
        """Plan, or raise `SolveError`."""

    def audit(self, problem: Problem, plan: Plan) -> list[str]:
        """The limits that the schedule breaks."""

    def settle(
        self, problem: Problem, plan: Plan, actuals: Actuals, earlier: Sequence[Earlier]
    ) -> Settlement:
        """Replay the schedule."""


def model_of(site: Any) -> Model:
    return model_module("solve", site.model)


def load_plant(site: Any, path: Path) -> Any:
    """The plant of the site file at `path`."""
    try:
        return model_of(site).build_plant(site, path.parent)
    except (PlantError, InputError) as error:
        reason = str(error)
        raise InputError(f"{path}: {reason}{'' if reason.endswith(('.', '?')) else '.'}") from None


def previous(earlier: Sequence[Earlier], horizon: Horizon) -> Earlier | None:
    """The plan that ends as this horizon starts. After a gap, the plant's state is unknown."""
    return next((plan for plan in earlier if plan.end == horizon.start), None)
