"""What `auto` saves against the plant's own controller, with the same keys on every site."""

import json
import shutil
import sys
import tempfile
from datetime import date
from pathlib import Path

from benchmarks.measure import SHARED, in_new_process, markdown, timed
from flows.backfill import backfill_sites, load_sites
from flows.runtime.request import Request
from tasks.models.examples import write_example

RANGES = {
    "solar-home": ("2011-11-29", "2011-12-28"),
    "rye": ("2020-01-20", "2021-03-06"),
    "boston-flats": ("2018-02-15", "2018-12-30"),
    "hospital-chp": ("2020-01-15", "2020-04-30"),
    "nyc-homes": ("2019-05-15", "2019-07-29"),
    "example-microgrid": ("2025-01-14", "2025-03-14"),
    "example-turbine": ("2025-02-13", "2025-03-14"),
}
KEYS = {"turbine": 'replan = "1h"', "microgrid": 'control = "feedback"'}
HEADER = (
    "Site",
    "Days",
    "Best simple",
    "`nominal`",
    "`auto`",
    "`hindsight`",
    "`optimum`",
    "Saving",
    "Captured",
    "Run",
)


def site_with_auto(name, folder):
    if name.startswith("example-"):
        path = write_example(
            name.removeprefix("example-"), folder, date.fromisoformat(RANGES[name][1])
        )
    else:
        path = Path(shutil.copyfile(SHARED / "sites" / f"{name}.toml", folder / "site.toml"))
        path.write_text(path.read_text().replace('"../data', json.dumps(str(SHARED / "data"))[:-1]))
    [(_, site)] = load_sites([path])
    if not site.auto:
        path.write_text(f"{path.read_text()}\n[method.auto]\n{KEYS[site.model]}\n")
    return path


def backfill(name):
    with tempfile.TemporaryDirectory() as folder:
        sites = load_sites([site_with_auto(name, Path(folder))])
        request = Request(*map(date.fromisoformat, RANGES[name]), ["nominal", "auto", "hindsight"])
        seconds, outcome = timed(backfill_sites, sites, request)
        return seconds, outcome.as_json(), outcome.verdicts[0], sites[0][1].currency


def row_of(name):
    (seconds, printed, verdict, currency), megabytes = in_new_process(backfill, name)
    print(verdict, f"{printed['failed']} failed.", file=sys.stderr, flush=True)
    methods = {row["method"]: row for row in printed["methods"]}
    costs = {row["name"]: row["cost"] for row in printed["yardsticks"]}
    optimum, auto = costs.pop("optimum"), methods["auto"]
    best = min(costs, key=costs.get)
    return (
        f"`{name}` ({currency})",
        auto["days"],
        f"{costs[best]:,.2f} `{best}`",
        *(f"{row['realised_cost']:,.2f}" for row in methods.values()),
        f"{'≥ ' * ('is_lower_bound' in printed['yardsticks'][-1])}{optimum:,.2f}",
        f"{auto['saving'] / costs[best]:.1%}",
        f"{auto['captured'] or 0:.0%}",
        f"{seconds:.0f} s, {megabytes:,.0f} MB",
    )


def tables(names=tuple(RANGES)):
    usable = [name for name in names if SHARED.is_dir() or name.startswith("example-")]
    yield markdown(HEADER, [row_of(name) for name in usable])


if __name__ == "__main__":
    print(*tables(sys.argv[1:]))
