"""A table that describes a plant, read with the same tolerance as a time series."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from solvers.arrays import Flags, Floats
from tasks.ingest.formats import read_table
from tasks.ingest.numbers import read_numbers
from tasks.ingest.stage import site_path
from tasks.ingest.table import Table
from tasks.ingest.text import folded, looks_garbled, read_bytes
from tasks.site.series import Layout

MAX_MEGABYTES = 200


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
        return cls(table, layout)

    def names(self, column: str) -> list[str]:
        text = self.table.text(self.table.position(column))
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
