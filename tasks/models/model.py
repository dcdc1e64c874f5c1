"""What a plant model gives the pipeline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, TypeVar

from solvers.errors import PlantError
from tasks.errors import InputError
from tasks.horizon import Horizon
from tasks.models import MODELS
from tasks.plans import Actuals, Earlier, Plan, Problem, Settlement, State
from tasks.report.presenter import Presenter
from tasks.site.schema import Method, Site
from tasks.uncertainty.base import Uncertainty

SiteT = TypeVar("SiteT", bound=Site)
PlantT = TypeVar("PlantT")
StateT = TypeVar("StateT", bound=State)
MethodT = TypeVar("MethodT", bound=Method)

Posed = Problem[SiteT, PlantT, StateT, MethodT]


@dataclass(frozen=True)
class Model(Generic[SiteT, PlantT, StateT, MethodT]):
    """Its four types tie its functions together, so mypy checks each against the others."""

    site: type[SiteT]
    # Read the plant's tables, or raise `PlantError`. Nothing later touches a file.
    build_plant: Callable[[SiteT, Path], PlantT]
    # Where a plan starts, after the same method's earlier plans, oldest first.
    start_state: Callable[[SiteT, PlantT, Horizon, Sequence[Earlier[StateT]]], StateT]
    # Plan, or raise `SolveError`.
    solve: Callable[[Posed[SiteT, PlantT, StateT, MethodT], Uncertainty], Plan[StateT]]
    # The limits that the schedule breaks.
    audit: Callable[[Posed[SiteT, PlantT, StateT, MethodT], Plan[StateT]], list[str]]
    # Replay the schedule.
    settle: Callable[
        [Posed[SiteT, PlantT, StateT, MethodT], Plan[StateT], Actuals, Sequence[Earlier[StateT]]],
        Settlement[StateT],
    ]
    presenter: Presenter[SiteT]
    # The example's files by name, with generated data up to a date.
    example_files: Callable[[date], dict[str, bytes]]
    # Optional: test an audited plan further, and give more details to store.
    assess: (
        Callable[[Posed[SiteT, PlantT, StateT, MethodT], Plan[StateT], Uncertainty], dict[str, Any]]
        | None
    ) = None


# The pipeline hands a model only what that model made, so it needs to know no more than this.
AnyModel = Model[Site, object, State, Method]


def model_named(name: str) -> AnyModel:
    return import_module(MODELS[name]).MODEL


def model_of(site: Site) -> AnyModel:
    return model_named(site.model)


def load_plant(site: Site, path: Path) -> object:
    """The plant of the site file at `path`."""
    try:
        return model_of(site).build_plant(site, path.parent)
    except (PlantError, InputError) as error:
        reason = str(error)
        raise InputError(f"{path}: {reason}{'' if reason.endswith(('.', '?')) else '.'}") from None
