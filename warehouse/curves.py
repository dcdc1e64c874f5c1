"""Values over a horizon's steps, stored as runs of equal steps."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from warehouse.connection import Connection

# For each table: the columns that name a curve, and the columns of its values.
COLUMNS = {
    "forecast_runs": (("plan_id", "series"), ("mean", "std")),
    "scenario_runs": (("plan_id", "scenario", "probability", "series"), ("value",)),
    "bound_runs": (("plan_id", "series"), ("lower", "upper")),
    "schedule_runs": (("plan_id", "asset", "quantity"), ("value",)),
    "replan_runs": (("replan_id", "asset", "quantity"), ("value",)),
    "realised_runs": (("settlement_id", "asset", "quantity"), ("value",)),
}
# By the curve's name without the id: one row of steps for each column of values.
Curves = dict[tuple, np.ndarray]


def store_curves(
    connection: Connection, table: str, owners: Iterable[tuple[int, np.ndarray, Curves]]
) -> None:
    """Store the curves of several plans or settlements, each given as (id, step edges, curves)."""
    names, runs = [], []
    for owner, edges, curves in owners:
        lengths = np.diff(edges)
        for name, values in curves.items():
            rows = np.vstack([lengths, values])
            first = np.flatnonzero(np.r_[True, (rows[:, 1:] != rows[:, :-1]).any(axis=0)])
            names.append((owner, *name))
            runs.append(
                np.vstack([edges[first], np.diff(first, append=len(lengths)), rows[:, first]])
            )
    if not runs:
        return
    name_columns, value_columns = COLUMNS[table]
    curve = np.repeat(np.arange(len(runs)), [run.shape[1] for run in runs])
    labels = (pa.array(column).take(curve) for column in zip(*names, strict=True))
    columns = (*name_columns, "start", "steps", "step_seconds", *value_columns)
    connection.register("given", pa.table([*labels, *np.hstack(runs)], names=columns))
    connection.execute(f"INSERT INTO {table} BY NAME SELECT * FROM given")


def read_curves(connection: Connection, table: str, owner: int) -> Curves:
    (owner_column, *name_columns), value_columns = COLUMNS[table]
    query = f"SELECT * FROM {table} WHERE {owner_column} = ? ORDER BY rowid"
    runs = connection.sql(query, params=[owner]).to_arrow_table()
    steps, values = runs["steps"].to_numpy(), np.array([runs[n].to_numpy() for n in value_columns])
    rows: dict[tuple, list[int]] = {}
    for row, name in enumerate(
        zip(*(runs[column].to_pylist() for column in name_columns), strict=True)
    ):
        rows.setdefault(name, []).append(row)
    return {name: np.repeat(values[:, own], steps[own], axis=1) for name, own in rows.items()}
