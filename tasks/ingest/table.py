"""A user's table, whatever it was saved as."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from tasks.errors import InputError, suggest
from tasks.text import folded

HEADER_SEARCH_ROWS = 500


@dataclass(frozen=True)
class Table:
    """Cells by column position, indexed by their row in the file. Text cells are trimmed."""

    label: str
    header: list[str]
    cells: pd.DataFrame
    separator: str | None = None
    guesses: list[str] = field(default_factory=list)
    # In a workbook column that mixes numbers and text, the cells that were stored as numbers.
    stored_numbers: dict[int, pd.Series] = field(default_factory=dict)

    def has(self, name: str) -> bool:
        return folded(name) in map(folded, self.header)

    def position(self, name: str) -> int:
        """Where a column is. An exact name beats one that differs in case or spacing."""
        found = [n for n, title in enumerate(self.header) if title == name] or [
            n for n, title in enumerate(self.header) if folded(title) == folded(name)
        ]
        if not found:
            raise missing_column(self.label, name, self.header)
        if any(not self.cells[n].equals(self.cells[found[0]]) for n in found[1:]):
            raise InputError(f"{self.label} has {len(found)} columns named '{name}'. Rename one.")
        return found[0]

    def text(self, position: int) -> pd.Series:
        return self.cells[position].astype("str").fillna("")

    def fault(self, row: object, problem: str) -> InputError:
        return InputError(f"{self.label}, row {row}: {problem}")


def missing_column(label: str, name: str, header: Iterable[str]) -> InputError:
    hint = suggest(name, [title for title in header if title])
    return InputError(f"{label} has no column '{name}'. {hint}")


def find_header(
    label: str, readings: Sequence[Sequence[Sequence[object]]], wanted: Sequence[str]
) -> tuple[int, int]:
    """Among several readings of a file's first rows: which one has the header, and in which row."""
    names = {folded(name) for name in wanted}
    scores = [
        (
            len(names & {folded(cell) for cell in row}),
            sum(bool(str(cell).strip()) for cell in row),
            -number,
            -reading,
        )
        for reading, rows in enumerate(readings)
        for number, row in enumerate(rows)
    ]
    if not any(score[1] for score in scores):
        raise InputError(f"{label} is empty. Export it again.")
    _, _, number, reading = max(scores)
    header = [str(cell).strip() for cell in readings[-reading][-number]]
    for name in wanted:
        if folded(name) not in map(folded, header):
            raise missing_column(label, name, header)
    return -reading, -number


def without_clutter(cells: pd.DataFrame, header: list[str]) -> pd.DataFrame:
    """Drop blank rows, comment rows and repeats of the header."""
    texts = cells.select_dtypes("str")
    is_blank = (texts == "").all(axis=1) & cells.drop(columns=texts.columns).isna().all(axis=1)
    if not len(texts.columns):
        return cells[~is_blank]
    titles = pd.Series(header).reindex(texts.columns, fill_value="")
    is_comment = texts.iloc[:, 0].str.match(r"#(?:$|[^\dN])")  # but not "#1" or "#N/A"
    return cells[~(is_blank | is_comment | texts.eq(titles).all(axis=1))]
