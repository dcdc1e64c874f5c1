"""A table that describes a plant, read with the same tolerance as a time series."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from solvers.arrays import Flags, Floats
from tasks.errors import InputError
from tasks.ingest.formats import read_table
from tasks.ingest.numbers import read_numbers
from tasks.ingest.stage import site_path
from tasks.ingest.table import Table
from tasks.site.series import Layout
from tasks.text import folded, looks_garbled, read_bytes

MAX_MEGABYTES = 200
TOTAL_WORDS = {"total", "totals", "grandtotal", "sum"}


@dataclass(frozen=True)
class PlantTable:
    table: Table
    layout: Layout

    @classmethod
    def read(cls, folder: Path, file: str, columns: Sequence[str], layout: Layout) -> "PlantTable":
        path = site_path(folder, file)
        table = read_table(
            read_bytes(path, MAX_MEGABYTES), str(path), columns, layout, MAX_MEGABYTES
        )
        if table.cells.empty:
            raise table.fault(2, "the table has no rows. Add some.")
        return cls(_without_total(table, layout), layout)

    def text(self, column: str) -> pd.Series:
        """A column of names or blanks. Numbered names may have been saved as decimals."""
        text = self.table.text(self.table.position(column))
        is_numbered = text.str.fullmatch(r"(?:\d+[.,]0+)?").all()
        return text.str.replace(r"[.,]0+$", "", regex=True) if is_numbered else text

    def names(self, column: str) -> list[str]:
        text = self.text(column)
        self.require((text != "").to_numpy(), f"'{column}' is empty. Fill it in.")
        if any("code page" in guess for guess in self.table.guesses):
            problem = (
                "a name is in an unknown code page. Save the file as UTF-8, or give 'encoding'."
            )
            self.require(~text.map(looks_garbled).to_numpy(dtype=bool), problem)
        spelling = text.map(lambda name: folded(name).strip("."))
        is_usual = text == text.groupby(spelling).transform("first")
        self.require(
            is_usual.to_numpy(),
            f"'{column}' is spelt differently from an earlier row. Make them agree.",
        )
        return list(text)

    def numbers(self, column: str, default: float | None = None) -> Floats:
        """A column's values. With a `default`, the column and its cells may be left out."""
        if default is not None and not self.table.has(column):
            return np.full(len(self.table.cells), default)
        values, _ = read_numbers(self.table, self.table.position(column), self.layout.decimal)
        if default is None:
            self.require(~np.isnan(values), f"'{column}' has no value. Fill it in.")
            return values
        return np.where(np.isnan(values), default, values)

    def require(self, is_right: Flags, problem: str) -> None:
        """Refuse the table, naming the first row that is not right."""
        for row in self.table.cells.index[~is_right]:
            raise self.table.fault(row, problem)


def _without_total(table: Table, layout: Layout) -> Table:
    """A spreadsheet's closing row of sums would otherwise pass for one more unit or bus."""
    last = table.cells.index[-1]
    words = [word for cell in table.cells.iloc[-1].dropna() if (word := folded(cell).strip(":"))]
    if len(table.cells) < 2 or TOTAL_WORDS.isdisjoint(words[:1]):
        return table
    for position in table.cells.columns:
        with suppress(InputError):  # a column of names
            values, _ = read_numbers(table, position, layout.decimal)
            if values[-1] and np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-3):
                stored = {
                    place: numbers.drop(last, errors="ignore")
                    for place, numbers in table.stored_numbers.items()
                }
                return replace(table, cells=table.cells.iloc[:-1], stored_numbers=stored)
    raise table.fault(last, "it is named like a total, but sums no column. Remove or rename it.")
