"""Users' own questions."""

from datetime import date
from pathlib import Path

import duckdb
import pyarrow as pa

from warehouse.connection import transaction
from warehouse.errors import BadRequestError

VIEWS = (
    "observations",
    "forecasts",
    "scenarios",
    "bounds",
    "plans",
    "schedules",
    "realised",
    "worst_cases",
    "yardsticks",
    "savings",
    "replans",
    "replan_schedules",
)


def query(path: Path, sql: str) -> pa.Table:
    """Run one query that can read the warehouse and touch nothing else."""
    with transaction(path) as connection:
        connection.execute("SET enable_external_access = false; SET lock_configuration = true")
        try:
            statements = connection.extract_statements(sql)
            reads = (duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN)
            if len(statements) != 1 or statements[0].type not in reads:
                raise BadRequestError("the warehouse is read-only here. Give one SELECT statement.")
            return connection.sql(sql).to_arrow_table()
        except duckdb.Error as error:
            raise BadRequestError(f"{error}\nThe views are {', '.join(VIEWS)}.") from None


def read_view(
    path: Path, view: str, site: str, dates: tuple[date, date], timezone: str, methods: list[str]
) -> pa.Table:
    """One site's rows of a public view between two local dates. No methods means all."""
    if view not in VIEWS:
        raise BadRequestError(f"there is no view '{view}'. Choose from {', '.join(VIEWS)}.")
    of_methods = "(len($4::VARCHAR[]) = 0 OR method IN $4::VARCHAR[])"
    in_range = "first_date >= $2 AND last_date <= $3"
    rows = {
        "observations": "timezone($4, time)::DATE BETWEEN $2 AND $3",
        "yardsticks": in_range,
        "savings": f"{in_range} AND {of_methods}",
    }.get(view, f"date BETWEEN $2 AND $3 AND {of_methods}")
    sql = f"SELECT * FROM {view} WHERE site = $1 AND {rows} ORDER BY ALL"
    with transaction(path) as connection:
        more: list = {"observations": [timezone], "yardsticks": []}.get(view, [methods])
        return connection.sql(sql, params=[site, *dates, *more]).to_arrow_table()
