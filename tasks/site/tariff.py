"""`[grid]`, `[fuel]` and `[boiler]`, and the prices that they give over a horizon."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal, get_args

import numpy as np
from pydantic import AfterValidator, Field

from solvers.arrays import Flags, Floats, Integers
from tasks.horizon import DAY, Horizon, wall_clock
from tasks.site.fields import Section

Price = float | str
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Values = Mapping[str, Floats]


def _span_seconds(hours: str) -> tuple[int, int]:
    clock = r"\s*(\d{1,2}):([0-5]\d)\s*"
    if match := re.fullmatch(f"{clock}[-–]{clock}", hours):
        start, end = (int(match[n]) * 3_600 + int(match[n + 1]) * 60 for n in (1, 3))
        if start < DAY and end <= DAY and start != end:
            return start, end
    raise ValueError(f"'{hours}' is not a span of the day. Write it like \"10:00-20:00\"")


def _valid_span(hours: str) -> str:
    _span_seconds(hours)
    return hours


class Period(Section):
    hours: Annotated[str, AfterValidator(_valid_span)] = "00:00-24:00"
    """A span of the local clock. It may cross midnight."""
    months: list[Annotated[int, Field(ge=1, le=12)]] | None = None
    """The months in which it applies. By default all."""
    weekdays: list[Weekday] | None = None
    """The days on which it applies. By default all."""
    buy: Price | None = None
    """The buying price in this period."""
    sell: Price | None = None
    """The selling price in this period."""

    def covers(self, clock: Integers) -> Flags:
        start, end = _span_seconds(self.hours)
        inside = (clock - start) % DAY < ((end - start) % DAY or DAY)
        if self.months is not None:
            month = clock.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
            inside &= np.isin(month, self.months)
        if self.weekdays is not None:
            weekday = (clock // DAY + 3) % 7  # 1970 began on a Thursday
            inside &= np.isin(weekday, [get_args(Weekday).index(day) for day in self.weekdays])
        return inside


class Grid(Section):
    buy: Price
    """The price of imported power per kWh, or the name of a price series."""
    sell: Price = 0.0
    """The price of exported power: a number, a series, or `buy` for all that a purchase costs."""
    surcharge: float = 0.0
    """Added to `buy`, per kWh."""
    period: list[Period] = []
    """Time-of-use periods. A later period overrides an earlier one."""

    def series_names(self) -> list[str]:
        parts: list[Grid | Period] = [self, *self.period]
        prices = [part.buy for part in parts] + [p.sell for p in parts if p.sell != "buy"]
        return [price for price in prices if isinstance(price, str)]

    def prices(self, horizon: Horizon, values: Values) -> tuple[Floats, Floats]:
        """The buying and selling price in each step, and in each scenario if `values` has them."""
        # A period may begin inside a step, so price the pieces between all edges and average.
        marks = self.period_edges(horizon)
        places = np.searchsorted(horizon.edges, marks)
        is_inside = horizon.edges[places] != marks
        edges = np.insert(horizon.edges, places[is_inside], marks[is_inside])
        step = np.searchsorted(horizon.edges, edges[:-1], side="right") - 1
        clock = wall_clock(edges[:-1], horizon.timezone)
        pieces = {name: values[name][..., step] for name in self.series_names()}
        buy = self._price_pieces("buy", clock, pieces) + self.surcharge
        sell = self._price_pieces("sell", clock, {**pieces, "buy": buy})
        share = np.diff(edges) / np.diff(horizon.edges)[step]
        firsts = np.searchsorted(edges, horizon.edges[:-1])
        return np.add.reduceat(buy * share, firsts, -1), np.add.reduceat(sell * share, firsts, -1)

    def period_edges(self, horizon: Horizon) -> Integers:
        minutes = np.arange(horizon.start, horizon.end, 60)
        marks = [mark % DAY for period in self.period for mark in _span_seconds(period.hours)]
        clock = wall_clock(minutes, horizon.timezone) % DAY
        return minutes[(clock[:, None] == marks).any(axis=1)]

    def _price_pieces(self, side: str, clock: Integers, values: Values) -> Floats:
        price = price_values(getattr(self, side), values, len(clock))
        for period in self.period:
            if (override := getattr(period, side)) is not None:
                special = price_values(override, values, len(clock))
                price = np.where(period.covers(clock), special, price)
        return price


def price_values(price: Price, values: Values, steps: int) -> Floats:
    return values[price] if isinstance(price, str) else np.full(steps, price)


class Fuel(Section):
    price: Price
    """The price per kWh of fuel, or the name of a price series."""

    def series_names(self) -> list[str]:
        return [self.price] if isinstance(self.price, str) else []


class Boiler(Section):
    efficiency: Annotated[float, Field(gt=0, le=1.2)]
    """Heat out per fuel in. Above 1 only for a condensing boiler rated on the lower value."""
