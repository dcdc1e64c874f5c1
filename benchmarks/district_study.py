"""The paper's Table III on the example, and a winter month on real data."""

import subprocess
import tempfile
from pathlib import Path

from benchmarks import destest
from benchmarks.district import DAY, example
from benchmarks.measure import HEDGEWATT, SHARED, markdown
from solvers import district
from tasks.models.examples import write_example
from warehouse.queries import query

HEAT_WIDTHS = (2, 3)  # at 4, some days have no plan
MONTH_TITLES = (
    "Days settled",
    "Days failed",
    "Days with a violation",
    "Violations a day",
    "Cost a day",
)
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


def flensburg(first, last, heat_width, methods):
    with tempfile.TemporaryDirectory() as folder:
        path = write_example("district", Path(folder), DAY)
        text = (Path(__file__).parent / "sites/flensburg.toml").read_text()
        text = text.replace("DATA/", f"{SHARED}/data/").replace("heat = 2", f"heat = {heat_width}")
        path.write_text(text)
        words = [HEDGEWATT, "backfill", path, "--from", first, "--to", last, "--no-prefect"]
        words += [f"--method={method}" for method in methods]
        subprocess.run(words, stdout=subprocess.DEVNULL, check=False)
        rows = query(
            path.with_name("hedgewatt.duckdb"),
            "SELECT method, count(realised_cost), count(*) FILTER (status = 'failed'), "
            "count(*) FILTER (violations > 0), "
            "round(avg(violations), 1), round(avg(realised_cost))::INT FROM plans GROUP BY ALL ORDER BY ALL",
        )
    return list(zip(*rows.to_pydict().values(), strict=True))


def winter_tables():
    """The heat's width is the least that leaves late November no bad day, or else the best tried."""
    tried = []
    for width in HEAT_WIDTHS:
        tried += [
            (width, *row[1:]) for row in flensburg("2016-11-20", "2016-11-30", width, ["box"])
        ]
        if tried[-1][2] + tried[-1][3] == 0:
            break
    chosen = min(tried, key=lambda row: row[2] + row[3])[0]
    yield markdown(("Heat's width, 20 to 30 November", *MONTH_TITLES), tried)
    december = flensburg(
        "2016-12-01", "2016-12-30", chosen, ["nominal", "box", "budget", "hindsight"]
    )
    yield markdown((f"December, at {chosen}", *MONTH_TITLES), december)


def tables():
    header = "Step", "Method", "Days", "Nominal", "Expected", "Greatest", "Least", "Violated"
    yield markdown(header, [*table_three("1h", 100_000), *table_three("5m", 10_000)])
    if SHARED.is_dir():
        yield from winter_tables()
        yield markdown(destest.HEADER, destest.rows())
