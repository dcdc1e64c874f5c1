"""Plans as tables, and tables as CSV or Parquet."""

import re
from typing import Any

import pandas as pd

from tasks.horizon import local_index
from tasks.plans import Result
from tasks.report.presenter import Presenter
from tasks.site.schema import Site

SCHEDULE = "schedule"
FORMULA = re.compile(r"^(?=\s*[=+\-@]|[\t\r])")


def schedule_table(result: Result) -> pd.DataFrame:
    """One row a step."""
    times = local_index(result.horizon.edges[:-1], result.horizon.timezone)
    columns = {f"{asset}.{name}": values for (asset, name), values in result.plan.schedule.items()}
    return pd.DataFrame({"time": times} | {name: v.round(6) + 0.0 for name, v in columns.items()})


def plan_tables(result: Result, presenter: Presenter[Site]) -> dict[str, pd.DataFrame]:
    """The schedule, and whatever else the model gives its operator."""
    schedule = schedule_table(result)
    if result.plan.fallback:
        schedule["is_fallback"] = 1
    own = {name: make(result) for name, make in presenter.exports.items()}
    return {SCHEDULE: schedule} | {name: table for name, table in own.items() if table is not None}


def encode(table: pd.DataFrame, file_format: str) -> bytes:
    if file_format == "parquet":
        return table.to_parquet(index=False)
    cells = pd.DataFrame({n: _as_cells(table.iloc[:, n]) for n in range(table.shape[1])})
    header = [as_text(str(title)) for title in table.columns]
    return cells.to_csv(index=False, header=header, lineterminator="\n").encode()


def as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    return FORMULA.sub("'", cell) if isinstance(cell, str) else cell


def _as_cells(column: pd.Series) -> pd.Series:
    if pd.api.types.is_datetime64_any_dtype(column):
        return column.astype("str").str.replace(" ", "T")
    return column if pd.api.types.is_numeric_dtype(column) else column.map(as_text)
