"""The paper's Table III on the example, and a winter month on real data."""

import subprocess
import tempfile
from pathlib import Path

from benchmarks.district import DAY, example
from benchmarks.measure import HEDGEWATT, SHARED, markdown
from solvers import district
from tasks.models.examples import write_example
from warehouse.queries import query

METHODS = {
    "Deterministic": ("nominal", "lqr"),
    "RO-Fix": ("box", "ro-fix"),
    "RO-Var": ("box", "ro-var"),
    "Box": ("box", "lqr"),
    "Budget 10": ("budget", "lqr"),
}


def table_three(step, samples):
    plant, intervals, start = example("box", step)
    for label, (method, feedback) in METHODS.items():
        if feedback == "lqr" or step == "1h":
            plan = district.plan(*example(method, step), feedback=feedback)
            found = district.monte_carlo(plant, plan.policy, start, intervals, samples)
            costs = (
                plan.objective,
                *(found[f"{kind}_cost"] for kind in ("expected", "greatest", "least")),
            )
            yield (
                step,
                label,
                f"{samples:,}",
                *(f"{cost:,.0f}" for cost in costs),
                f"{found['violation_rate']:.2%}",
            )


def winter_month():
    with tempfile.TemporaryDirectory() as folder:
        path = write_example("district", Path(folder), DAY)
        path.write_text(
            (Path(__file__).parent / "sites/flensburg.toml")
            .read_text()
            .replace("DATA/", f"{SHARED}/data/")
        )
        subprocess.run(
            [HEDGEWATT, "backfill", path, "--from=2016-12-01", "--to=2016-12-30", "--no-prefect"],
            stdout=subprocess.DEVNULL,
            check=False,
        )
        rows = query(
            path.with_name("hedgewatt.duckdb"),
            "SELECT method, count(realised_cost), count(*) FILTER (status = 'failed'), "
            "count(*) FILTER (violations > 0), "
            "round(avg(violations), 1), round(avg(realised_cost))::INT FROM plans GROUP BY ALL ORDER BY ALL",
        )
    return zip(*rows.to_pydict().values(), strict=True)


def tables():
    header = "Step", "Method", "Days", "Nominal", "Expected", "Greatest", "Least", "Violated"
    yield markdown(header, [*table_three("1h", 100_000), *table_three("5m", 10_000)])
    if SHARED.is_dir():
        header = (
            "Method",
            "Days settled",
            "Days failed",
            "Days with a violation",
            "Violations a day",
            "Cost a day",
        )
        yield markdown(header, winter_month())
