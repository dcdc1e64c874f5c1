"""A series' values in a table: which columns hold them, in what unit, and their sum."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from solvers.arrays import Floats
from tasks.errors import InputError
from tasks.ingest.numbers import MISSING_WORDS, is_number, read_numbers
from tasks.ingest.table import Table
from tasks.site.series import Series
from tasks.site.units import ON_OFF, ratio
from tasks.text import folded

STATUS_WORDS = {
    **dict.fromkeys(("on", "true", "yes", "run", "running"), "1"),
    **dict.fromkeys(("off", "false", "no", "stop", "stopped"), "0"),
}
UNIT_COLUMNS = ("unit", "units", "uom", "unitofmeasure", "unitofmeasurement", "einheit")
UNIT_IN_CELL = r"^(?P<number>.*\d)\s*(?P<unit>[^\d\s.,)+-][^\s.,]*)$"


def number_columns(table: Table, apart: list[int]) -> list[int]:
    """The columns that might be a series."""
    found = []
    for position in (n for n in table.cells if n not in apart and table.header[n]):
        text = table.text(position)
        text = text[~text.str.lower().isin(MISSING_WORDS)].head(500)
        if (
            len(text)
            and is_number(text.str.replace(r"\s*[a-zA-Z/]+$", "", regex=True)).mean() > 0.8
        ):
            found.append(position)
    return found


def stated_unit(table: Table, position: int) -> pd.Series:
    """For each row, the unit that the format or a column of units gives. Blank if none does."""
    columns = [n for n, title in enumerate(table.header) if folded(title) in UNIT_COLUMNS]
    if position in table.units or len(columns) != 1:
        return pd.Series(table.units.get(position, ""), table.cells.index, dtype="str")
    return table.text(columns[0])


def read_values(
    table: Table, position: int, series: Series, usual_decimal: str | None
) -> tuple[Floats, str | None]:
    """A column in the series' unit, and the decimal mark if that took a guess."""
    if series.unit.strip().casefold() == ON_OFF:
        table = _with_column(
            table, position, table.text(position).str.casefold().replace(STATUS_WORDS)
        )
    table, factors = _without_units(table, position, series)
    values, mark = read_numbers(table, position, series.decimal, series.missing, usual_decimal)
    if series.blank_is_zero:
        listed = {str(word).lower() for word in series.missing} | {"unavailable"}
        is_blank = table.text(position).str.lower().isin(MISSING_WORDS - listed).to_numpy()
        values = np.where(is_blank, 0.0, values)
    return values * factors, mark


def _with_column(table: Table, position: int, column: pd.Series) -> Table:
    cells = table.cells.copy()
    cells[position] = column
    return replace(table, cells=cells)


def _without_units(table: Table, position: int, series: Series) -> tuple[Table, Floats]:
    """Cells such as '1.2 kW' as bare numbers, and the factor from each row's unit to the series'."""
    units, text = stated_unit(table, position), table.cells[position]
    is_binding = position in table.units or table.values_at is not None
    if series.scale != 1 and not is_binding:
        units = units.str.slice(0, 0)  # 'scale' may be the conversion already
    if pd.api.types.is_string_dtype(text) and text.str.contains(r"\d\s*[a-zA-Z%°][^\s.,]*$").any():
        parts = text.str.extract(UNIT_IN_CELL)
        is_unit = {unit: _is_unit(unit, series) for unit in parts["unit"].dropna().unique()}
        has_unit = parts["unit"].map(is_unit).eq(True)
        if has_unit.any():
            table = _with_column(table, position, text.where(~has_unit, parts["number"]))
            units, is_binding = units.where(~has_unit, parts["unit"]), True
    factors = {unit: ratio(unit, series.unit) if unit else 1.0 for unit in units.unique()}
    for unit in (unit for unit, factor in factors.items() if factor is None and is_binding):
        if series.scale == 1:
            raise InputError(
                f"{table.label} says that its values are in {unit}, which is not {series.unit} by "
                f'any factor. Set unit = "{unit}".'
            )
    return table, units.map(factors).astype(float).fillna(1.0).to_numpy()


def _is_unit(text: str, series: Series) -> bool:
    return any(
        ratio(text, unit) for unit in (series.unit, "kW", "kWh", "m3/s")
    ) and not re.fullmatch(r"[eE].*\d", text)


def added(parts: Floats, is_register: bool) -> Floats:
    """The sum of [row, part]. Tariff registers take turns, so among them a blank is no loss."""
    is_blank = np.isnan(parts)
    take_turns = (
        not is_register and (np.count_nonzero(np.nan_to_num(parts), axis=1) > 1).mean() < 0.1
    )
    if not take_turns:
        return parts.sum(axis=1)
    # A part that writes its zeros while another counts is really missing where it is blank.
    counts_elsewhere = np.nansum(np.abs(parts), axis=1) > 0
    writes_zeros = ((parts == 0) & counts_elsewhere[:, None]).any(axis=0)
    is_lost = is_blank.all(axis=1) | ((is_blank & writes_zeros).any(axis=1) & ~counts_elsewhere)
    return np.where(is_lost, np.nan, np.nansum(parts, axis=1))
