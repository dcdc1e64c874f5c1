"""The site file of the `microgrid` model."""

from collections.abc import Mapping
from datetime import timedelta
from itertools import chain
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from solvers.arrays import Integers
from tasks.errors import suggest
from tasks.forecast.demand import is_outlook, is_renewable
from tasks.forecast.typical import RECENT_DAYS
from tasks.horizon import DAY, Horizon, step_edges
from tasks.models.microgrid.candidates import FEEDBACK_FORECAST, candidates
from tasks.site import metered, operation, schema, tariff
from tasks.site.auto import AUTO, Auto
from tasks.site.equipment import Connection, Store, require_own_names
from tasks.site.fields import Duration, Name, NonNegative, PartOfDay, Positive, Section
from tasks.site.solver import Solver
from tasks.site.units import Kind

MOST_DECISIONS = 200_000  # units and stores, times the steps of a day
STAND_IN_DAYS = 14  # stand in for the rest of the month when a plan weighs a new peak


class Grid(Connection):
    monthly_peak_charge: NonNegative = 0.0
    """The charge per kW on each calendar month's highest import in any of the meter's intervals."""
    initial_peak_kw: NonNegative = 0.0
    """The month's peak so far, when there is no earlier plan."""
    peak_interval: PartOfDay | None = None
    """The interval over which the utility's meter averages a peak. By default that of the `power`
    readings, or the step if that is shorter."""


class Metered(metered.Metered):
    units: dict[Name, Name] = {}
    """Each unit's series of output, as `{ chp = "chp_kw" }`. These units are billed by their own
    cost keys, so leave their fuel out of `fuel`."""

    def series_names(self) -> list[str]:
        return [*super().series_names(), *self.units.values()]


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


class Method(operation.Method):
    control: Literal["schedule", "feedback"] = "schedule"
    """Stores keep to a schedule, or follow [levels](feedback.md) that answer the load as it comes."""
    controller: (
        Literal["idle", "self-consumption", "heat-led", "power-led", "flat-out", "backup"] | None
    ) = None
    """Follow this simple controller in place of an optimised plan. Without `feedback`, the schedule
    is what it would do on the forecast."""
    fixed_output: bool = False
    """Plan one output for each unit all day: Wang's fixed-choice strategy."""
    units_on: Annotated[int, Field(ge=0)] | None = None
    """Keep this many units on all day: Wang's deterministic strategy."""

    @model_validator(mode="before")
    @classmethod
    def _default_forecast(cls, given: Any) -> Any:
        """Levels hang on the spread of the days, which two weeks show too roughly."""
        is_policy = isinstance(given, dict) and given.get("control") == "feedback"
        return (
            {"forecast": FEEDBACK_FORECAST} | given
            if is_policy and "controller" not in given
            else given
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fixed_output and (self.control == "feedback" or self.controller):
            raise ValueError("'fixed_output' cannot go with feedback or a controller")
        return self


class Site(schema.Site):
    settles_finely: ClassVar[bool] = True
    shortest_step_seconds: ClassVar[int] = 10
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
    metered: Metered = Metered()
    """What the plant really did."""
    solver: Solver = Solver()
    """When to stop searching."""
    method: dict[Name, Method] = {}  # type: ignore[assignment]

    @property
    def renewables(self) -> list[str]:
        """The series of generation. A forecast of it, or the weather, is no second array."""
        read = (method.forecast.input_series([]) for method in self.method.values())
        apart = {*chain.from_iterable(read), *self.meters()}
        named = [name for name in self.series if is_renewable(name) and name not in apart]
        return [name for name in named if not is_outlook(name)] or named

    def part_of(self, series: str) -> str:
        is_generation = series in self.renewables
        return "generation, taken off the demand" if is_generation else super().part_of(series)

    def meter_edges(self, horizon: Horizon, reading_seconds: Mapping[str, int]) -> Integers:
        """Where each of the meter's intervals starts, and where the last one ends."""
        if self.grid and self.grid.peak_interval:
            seconds = int(self.grid.peak_interval.total_seconds())
        else:
            seconds = min(reading_seconds.get("power", DAY), horizon.step_seconds)
        return horizon.edges if DAY % seconds else step_edges(horizon.date, self.timezone, seconds)

    def marks(self, horizon: Horizon, reading_seconds: Mapping[str, int]) -> Integers:
        if not self.grid:
            return horizon.edges
        marks = self.grid.period_edges(horizon)
        has_peak = self.grid.monthly_peak_charge > 0
        return np.r_[marks, self.meter_edges(horizon, reading_seconds)] if has_peak else marks

    def recent_days(self, method: schema.Method) -> int:
        if isinstance(method, Method) and (method.look_ahead or method.control == "feedback"):
            return RECENT_DAYS
        return STAND_IN_DAYS if self.grid and self.grid.monthly_peak_charge else 0

    @property
    def controllers(self) -> list[str]:
        """The simple controllers that fit the plant."""
        units = [unit for unit in self.unit if unit.count]
        fits = {
            "idle": True,
            "self-consumption": self.battery,
            "heat-led": "heat" in self.series and any(unit.heat_ratio for unit in units),
            "power-led": units,
            "flat-out": units,
            "backup": units and self.battery and not self.grid,
        }
        return [name for name, does_fit in fits.items() if does_fit]

    def candidates(self, usual: schema.Candidates) -> schema.Candidates:
        settings = self.auto or Auto()
        has_units = any(unit.count for unit in self.unit)
        return candidates(usual, settings, self.controllers, has_units)

    def fallbacks(self, live: str) -> schema.Candidates:
        control = (
            (self.auto or Auto()).control
            if live == AUTO
            else self.method.get(live, Method()).control
        )
        return {
            name: {"controller": name, "control": control or "schedule"}
            for name in self.controllers
        }

    def untried_keys(self) -> list[str]:
        tried: list[Method | Auto] = [*self.method.values(), self.auto or Auto()]
        keys = {
            'control = "feedback"': any(each.control == "feedback" for each in tried),
            'replan = "1h"': not self.unit or any(each.replan for each in tried),
        }
        return [key for key, is_tried in keys.items() if not is_tried]

    def needs(self) -> dict[str, Kind]:
        flows = ["power", *(name for name in self.series if name in ("heat", *self.renewables))]
        prices = [name for part in (self.grid, self.fuel) if part for name in part.series_names()]
        return dict.fromkeys(flows, Kind.POWER) | dict.fromkeys(prices, Kind.PRICE)

    def optional_series(self) -> list[str]:
        return ["heat", "pv", "wind"]

    @model_validator(mode="after")
    def _check_plant(self) -> Self:
        units = [name for unit in self.unit for name in unit.names]
        parts, steps = len(units) + len(self.battery + self.heat_store), DAY // self.step_seconds
        if parts * steps > MOST_DECISIONS:
            raise ValueError(
                f"{parts:,} units and stores times {steps:,} steps a day is past the limit of "
                f"{MOST_DECISIONS:,}. Give a longer 'step', or join units into larger ones"
            )
        require_own_names([*units, *(store.name for store in self.battery + self.heat_store)])
        for name in self.metered.units.keys() - set(units):
            raise ValueError(f"metered.units: there is no unit '{name}'. {suggest(name, units)}")
        if self.boiler and not self.fuel:
            raise ValueError("the boiler needs [fuel] with its price")
        for name, method in self.method.items():
            if method.controller and method.controller not in self.controllers:
                fitting = ", ".join(self.controllers)
                raise ValueError(
                    f"method.{name}.controller: it does not fit this plant. Choose from {fitting}"
                )
            if (method.units_on or 0) > len(units):
                raise ValueError(f"method.{name}.units_on: the site has only {len(units)} unit(s)")
        return self
