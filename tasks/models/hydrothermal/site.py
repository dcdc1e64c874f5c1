"""The site file of the `hydrothermal` model."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from tasks.horizon import HOUR
from tasks.models.hydrothermal.sets import SeasonalBudget, VarSet
from tasks.site import schema, solver
from tasks.site.fields import Name, Positive, Section
from tasks.site.kinds import SetKeys
from tasks.site.series import Layout
from tasks.site.units import Kind


class System(Layout):
    units: Name
    """The table of units. Its columns are on [the model's page](hydrothermal.md)."""
    reservoirs: Name
    """The table of reservoirs."""
    curves: Name
    """The table of fuel and performance curves."""
    matpower: Name | None = None
    """A MATPOWER case file for the network. Its generators are ignored."""
    buses: Name | None = None
    """Or a table of `bus` and `load_mw`. With neither, there is one bus."""
    lines: Name | None = None
    """With a table of `from`, `to`, `reactance` and optionally `max_mw`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.buses) != bool(self.lines) or (self.matpower and self.buses):
            raise ValueError("give either 'matpower', or both 'buses' and 'lines', or none of them")
        return self


class Penalties(Section):
    shed_per_mwh: Positive | None = None
    """The price of load shed. By default 50 times the dearest unit's."""
    level_per_mm3: Positive | None = None
    """The price of ending below a reservoir's target. By default twice what that water could save."""


class Solver(solver.Solver):
    gap: Annotated[float, Field(ge=0, lt=1)] = 0.005
    """A plan is `optimal` once its objective is within this fraction of the proven bound."""


class Method(schema.Method):
    own_sets: ClassVar[Mapping[str, type[SetKeys]]] = {"var": VarSet, "budget": SeasonalBudget}

    algorithm: Literal["ccg", "benders"] = "ccg"
    """Column-and-constraint generation, or the paper's much slower Benders method."""


class Site(schema.Site):
    horizon_days: ClassVar[int] = 7
    level_kind: ClassVar[Kind] = Kind.VOLUME
    shortest_step_seconds: ClassVar[int] = 60
    takes_sets: ClassVar[tuple[str, ...]] = ("none", "var", "budget")

    system: System
    """The tables that describe the system."""
    penalties: Penalties = Penalties()
    """What shortage costs."""
    solver: Solver = Solver()
    """When to stop searching."""
    method: dict[Name, Method] = {}  # type: ignore[assignment]

    @property
    def inflows(self) -> list[str]:
        """Other known-ahead series are for forecasters, as a rain forecast would be."""
        return [
            name
            for name, series in self.series.items()
            if name != "power" and not series.known_ahead and name not in self.meters()
        ]

    def candidates(self, usual: schema.Candidates) -> schema.Candidates:
        return {**usual, "VAR set": {"forecast": {"kind": "var"}, "uncertainty": {"kind": "var"}}}

    def needs(self) -> dict[str, Kind]:
        return {"power": Kind.POWER} | dict.fromkeys(self.inflows, Kind.FLOW)

    @model_validator(mode="after")
    def _check_plant(self) -> Self:
        if HOUR % self.step_seconds:
            raise ValueError("step: the hydrothermal model needs a step that divides an hour")
        for name, method in self.method.items():
            if method.uncertainty.kind == "var" and method.forecast.kind != "var":
                raise ValueError(f'method.{name}: the var set needs forecast = {{ kind = "var" }}')
        return self
