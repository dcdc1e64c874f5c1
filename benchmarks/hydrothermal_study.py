"""The paper's 52 weeks, on real daily gauges, and the year after them."""

import subprocess
import tempfile
from datetime import date, timedelta
from pathlib import Path

from benchmarks.measure import HEDGEWATT, SHARED, markdown
from tasks.models.examples import write_example
from warehouse.queries import query

METHODS = ("nominal", "dry", "var", "var-plain", "hindsight")
YEARS = (date(2006, 3, 5), date(2007, 3, 4))
SUMMARY = """
WITH weeks AS (
    SELECT p.*, 100 * (p.realised_cost / h.objective - 1) AS gap
    FROM latest_plans p
    LEFT JOIN latest_plans h ON h.date = p.date AND h.method = 'hindsight'
    WHERE p.method <> 'hindsight'
)
SELECT min(date) AS "From", method AS "Method",
       count_if(status = 'optimal') AS "Closed",
       format('{:.1f} s', avg(solve_seconds)) AS "Mean solve",
       format('{:.0f} s', max(solve_seconds)) AS "Longest",
       format('{:.2f}%', avg(gap)) AS "Mean realised gap",
       format('{:.2f}%', median(gap)) AS "Median",
       format('{:.1f}%', max(gap)) AS "Greatest",
       count_if((settled_details ->> 'is_dry_side_covered')::BOOLEAN) AS "Dry side covered"
FROM weeks GROUP BY method ORDER BY method
"""


def summarise(warehouse):
    table = query(warehouse, SUMMARY)
    return markdown(table.column_names, [row.values() for row in table.to_pylist()])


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
            yield summarise(run_year(Path(folder), first))
