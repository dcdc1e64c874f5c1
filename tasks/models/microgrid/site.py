"""The site file of the `microgrid` model."""

from datetime import timedelta
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from tasks.forecast.demand import is_renewable
from tasks.site import schema, tariff
from tasks.site.equipment import Connection, Store, require_own_names
from tasks.site.fields import Duration, Name, NonNegative, Positive, Section
from tasks.site.solver import Solver
from tasks.site.units import Kind


class Grid(Connection):
    monthly_peak_charge: NonNegative = 0.0
    """The charge per kW on each calendar month's highest import in any step."""
    initial_peak_kw: NonNegative = 0.0
    """The month's peak so far, when there is no earlier plan."""


class Boiler(tariff.Boiler):
    max_kw: NonNegative | None = None
    """The most heat that it gives. By default any amount."""


class Unit(Section):
    name: Name
    """Its name in schedules. With `count`, the units are NAME-1, NAME-2 and so on."""
    count: Annotated[int, Field(ge=0, le=1_000)] = 1
    """How many identical units there are."""
    min_kw: NonNegative = 0.0
    """The least output while on."""
    max_kw: Positive
    """The greatest output."""
    cost_per_kwh: float
    """The cost of its electricity, fuel included."""
    cost_per_hour: NonNegative = 0.0
    """The cost of being on."""
    start_cost: NonNegative = 0.0
    """The cost of a start."""
    min_up: Duration = timedelta(0)
    """How long it must stay on, also across midnight."""
    min_down: Duration = timedelta(0)
    """How long it must stay off."""
    ramp_kw_per_hour: Positive | None = None
    """How fast its output may change. It may always start at, and stop from, `min_kw`."""
    heat_ratio: NonNegative = 0.0
    """Heat per unit of power, for a CHP unit."""
    initially: Literal["off", "on"] = "off"
    """Its state when there is no earlier plan."""
    initially_for: Duration | None = None
    """For how long it has been so. By default long enough to switch at once."""

    @property
    def names(self) -> list[str]:
        return (
            [self.name] if self.count == 1 else [f"{self.name}-{n + 1}" for n in range(self.count)]
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError("'min_kw' is above 'max_kw'")
        return self


class Unserved(Section):
    power_price: Positive | None = None
    """Lets a plan leave power unserved, at this price per kWh."""
    heat_price: Positive | None = None
    """The same for heat."""


class Method(schema.Method):
    fixed_output: bool = False
    """Plan one output for each unit all day: Wang's fixed-choice strategy."""
    units_on: Annotated[int, Field(ge=0)] | None = None
    """Keep this many units on all day: Wang's deterministic strategy."""


class Site(schema.Site):
    takes_sets: ClassVar[tuple[str, ...]] = ("none", "box", "expected", "kl", "kl-chance")

    grid: Grid | None = None
    """The connection and its tariff. Without it the site is an island."""
    fuel: tariff.Fuel | None = None
    """The boiler's fuel."""
    boiler: Boiler | None = None
    """The boiler."""
    unit: list[Unit] = []
    """Generators and CHP units."""
    battery: list[Store] = []
    """Batteries."""
    heat_store: list[Store] = []
    """Heat stores."""
    unserved: Unserved = Unserved()
    """The price of demand left unserved."""
    solver: Solver = Solver()
    """When to stop searching."""
    method: dict[Name, Method] = {}  # type: ignore[assignment]

    def needs(self) -> dict[str, Kind]:
        flows = ["power", *(name for name in self.series if name == "heat" or is_renewable(name))]
        prices = [name for part in (self.grid, self.fuel) if part for name in part.series_names()]
        return dict.fromkeys(flows, Kind.POWER) | dict.fromkeys(prices, Kind.PRICE)

    def optional_series(self) -> list[str]:
        return ["heat", "pv", "wind"]

    @model_validator(mode="after")
    def _check_plant(self) -> Self:
        units = [name for unit in self.unit for name in unit.names]
        require_own_names([*units, *(store.name for store in self.battery + self.heat_store)])
        if self.boiler and not self.fuel:
            raise ValueError("the boiler needs [fuel] with its price")
        for name, method in self.method.items():
            if (method.units_on or 0) > len(units):
                raise ValueError(f"method.{name}.units_on: the site has only {len(units)} unit(s)")
        return self
