"""The paper's 52 weeks, on real daily gauges: our Tables V to VII, and each set's coverage."""

import subprocess
import tempfile
from datetime import date, timedelta
from pathlib import Path

from benchmarks.measure import HEDGEWATT, SHARED, markdown
from tasks.models.examples import write_example
from warehouse.queries import query

METHODS = ("nominal", "dry", "var", "hindsight")
YEARS = (date(2006, 3, 5), date(2007, 3, 4))
WEEKS = """
WITH weeks AS (
    SELECT p.method, p.solve_seconds AS seconds, 100 * (p.objective / h.objective - 1) AS worst,
           100 * (p.realised_cost / h.objective - 1) AS realised, p.status = 'optimal' AS is_closed,
           100 * (1 - p.bound / p.objective) AS gap,
           (p.settled_details ->> 'is_inside')::BOOLEAN AS is_inside,
           (p.settled_details ->> 'is_dry_side_covered')::BOOLEAN AS is_covered,
           (p.settled_details ->> 'is_total_inside')::BOOLEAN AS is_total_inside
    FROM latest_plans p JOIN latest_plans h ON h.date = p.date AND h.method = 'hindsight'
    WHERE p.method <> 'hindsight' AND p.status <> 'failed'
)
"""
MEASURES = {
    "Solve (s)": "seconds",
    "Gap to the bound (%)": "gap",
    "Worst-case gap (%)": "worst",
    "Realised gap (%)": "realised",
}


def summarise(warehouse):
    def rows(select):
        return list(
            zip(
                *query(warehouse, f"{WEEKS} {select} FROM weeks GROUP BY method ORDER BY method")
                .to_pydict()
                .values(),
                strict=True,
            )
        )

    spread = "SELECT method, " + ", ".join(
        f"round({how}({{0}}), 2)" for how in ("avg", "stddev", "min", "median", "max")
    )
    figures = [
        (title, *row) for title, column in MEASURES.items() for row in rows(spread.format(column))
    ]
    yield markdown(
        ("Measure", "Method", "Mean", "Deviation", "Least", "Median", "Greatest"), figures
    )
    counts = rows(
        "SELECT method, count(*), sum(is_closed::INT), sum(is_covered::INT), "
        "sum(is_total_inside::INT), sum(is_inside::INT)"
    )
    yield markdown(
        (
            "Method",
            "Weeks",
            "Closed to 0.5%",
            "Dry side covered",
            "Weekly totals in range",
            "Inflow in the set",
        ),
        counts,
    )


def run_year(folder, first, methods=METHODS, *options):
    """Each week starts from the same levels, as in the paper, so that its gaps compare like with like."""
    last = first + timedelta(weeks=52, days=-1)
    path = write_example("hydrothermal", folder, last + timedelta(1))
    text = (Path(__file__).parent / "sites/willamette.toml").read_text()
    path.write_text(text.replace("DATA/", f"{SHARED}/data/"))
    words = [HEDGEWATT, "backfill", path, f"--from={first}", f"--to={last}", "--independent"]
    words += ["--no-prefect", *options, *(f"--method={method}" for method in methods)]
    subprocess.run(words, stdout=subprocess.DEVNULL, check=False)
    return path.with_name("hedgewatt.duckdb")


def tables():
    for first in YEARS if SHARED.is_dir() else ():
        with tempfile.TemporaryDirectory() as folder:
            yield from summarise(run_year(Path(folder), first))
