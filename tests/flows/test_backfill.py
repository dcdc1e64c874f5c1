import json
import time
from datetime import date, timedelta

import pandas as pd
import pytest

from tests.support import (
    MicrogridSite,
    TurbineSite,
    backfill,
    cli,
    contents,
    meter,
    row_counts,
    sql,
)

pytestmark = pytest.mark.slow


def counts(printed):
    return printed["planned"], printed["skipped"], printed["failed"]


@pytest.mark.parametrize("kind", [TurbineSite, MicrogridSite])
@pytest.mark.parametrize("lead", ["0s", "12h"])
def test_a_backfill_equals_its_days_one_by_one(kind, lead, tmp_path):
    sites = [kind(tmp_path / name) for name in ("whole", "daily")]
    for site in sites:
        site.add(f'[schedule]\nlead = "{lead}"')
        if kind is MicrogridSite:
            site.edit("sell = 0.01", "sell = 0.01\nmonthly_peak_charge = 0.5")
    printed = backfill(sites[0], "2025-01-18", "2025-01-20", "--workers", 3)
    for day in (18, 19, 20):
        sites[1].run(f"2025-01-{day}")
    assert contents(sites[0].warehouse) == contents(sites[1].warehouse)
    cost = dict(sites[1].sql("SELECT method, sum(realised_cost) FROM plans GROUP BY ALL"))
    for row in printed["methods"]:
        closed = (cost["nominal"] - cost[row["method"]]) / (cost["nominal"] - cost["hindsight"])
        assert (row["days"], row["realised_cost"], row["gap_closed"]) == pytest.approx(
            (3, cost[row["method"]], closed)
        )


def test_it_resumes_and_plans_only_what_changed(site):
    assert counts(backfill(site, last="2025-01-18")) == (15, 0, 0)
    assert counts(backfill(site)) == (10, 15, 0)
    before = row_counts(site.warehouse)
    assert counts(backfill(site)) == (0, 25, 0)
    assert row_counts(site.warehouse) == before
    site.readings.loc["2025-01-20 12:00", "power"] += 1
    site.save(site.readings)
    assert counts(backfill(site)) == (1, 24, 0)  # hindsight; the others are only settled again


def test_independent_days_start_from_the_file_and_sites_share_a_warehouse(site, tmp_path):
    other = MicrogridSite(tmp_path / "other")
    arguments = (
        "--from=2025-01-19",
        "--to=2025-01-20",
        "--no-prefect",
        "--independent",
        "--warehouse",
        site.warehouse,
    )
    assert "name 'plant'" in cli("backfill", site.path, other.path, *arguments, code=2).stderr
    other.edit('"plant"', '"other"')
    printed = json.loads(
        cli(
            "backfill", site.path, other.path, *arguments, "--json", "--method=box", "--method=dro"
        ).stdout
    )
    assert [(row["site"], row["method"], row["gap_closed"]) for row in printed["methods"]] == [
        ("plant", "box", None),
        ("other", "dro", None),
    ]
    assert site.sql("SELECT count(DISTINCT start_state) FROM plan_revisions GROUP BY site") == [
        (1,),
        (1,),
    ]


def test_a_failed_day_is_recorded_and_the_next_goes_on_from_the_last_known_state(microgrid):
    microgrid.edit("efficiency = 0.85", "efficiency = 0.85\nmax_kw = 200")
    microgrid.readings.loc["2025-01-18 07:00", "heat"] = 900
    microgrid.save(microgrid.readings)
    arguments = ("--from=2025-01-16", "--to=2025-01-19", "--no-prefect", "--method=hindsight")
    said = cli("backfill", microgrid.path, *arguments, code=1).stderr
    assert "hindsight failed on 2025-01-18, and went on from the last known state" in said
    rows = microgrid.sql(
        "SELECT status, start_state->>'$.stored_kwh.battery' FROM plan_revisions ORDER BY date"
    )
    assert [(status, round(float(kwh))) for status, kwh in rows] == [
        ("optimal", 0),
        ("optimal", 12),
        ("failed", 12),
        ("optimal", 12),
    ]


def test_a_method_is_never_compared_with_outdated_plans(site):
    backfill(site, last="2025-01-17")
    assert (
        backfill(site, "2025-01-16", "2025-01-17", "--method=box")["methods"][0]["gap_closed"]
        is not None
    )
    site.edit("price = 0.05", "price = 0.08")
    assert (
        backfill(site, "2025-01-16", "2025-01-17", "--method=box")["methods"][0]["gap_closed"]
        is None
    )


def test_a_range_without_data_or_backwards_writes_nothing(site):
    assert "too little history" in backfill(site, "2024-05-01", "2024-05-03", code=2)["error"]
    assert "Swap" in backfill(site, "2025-01-20", "2025-01-16", code=2)["error"]
    assert not site.warehouse.exists()


def test_a_plan_that_a_live_run_issued_is_settled_but_never_replaced(site):
    today = date.fromtimestamp(time.time() + 86_400)
    readings = meter(today - timedelta(20), today)
    site.save(readings.loc[: str(today - timedelta(1))])
    issued = site.run(today)["box"]["objective"]
    site.save(readings * 1.2)
    backfill(site, today - timedelta(1), today)
    assert site.sql(
        f"SELECT objective, realised_cost > 0 FROM plans WHERE method = 'box' AND date = '{today}'"
    ) == [(issued, True)]
    costs = site.sql(f"SELECT realised_cost FROM plans WHERE method = 'box' AND date = '{today}'")
    site.edit("price = 0.05", "price = 0.08")
    backfill(site, today, today, "--method=box")
    assert (
        site.sql(f"SELECT realised_cost FROM plans WHERE method = 'box' AND date = '{today}'")
        == costs
    )


def test_a_unit_started_at_22_stays_on_until_04_across_a_restart(microgrid):
    readings = meter().assign(price=20.0, heat=0.0, power=25.0)
    readings.loc["2025-01-19 22:00":"2025-01-19 23:00", "price"] = 3000
    microgrid.save(readings)
    (
        microgrid.edit('unit = "GBP/MWh"', 'unit = "GBP/MWh"\nknown_ahead = true'),
        microgrid.edit("count = 2", "count = 1"),
    )
    for day in ("2025-01-19", "2025-01-20"):
        backfill(microgrid, day, day, "--method=nominal")
    running = sql(
        microgrid.warehouse,
        "SELECT time FROM schedules WHERE quantity = 'is_on' AND value = 1 ORDER BY time",
    )
    assert [moment for (moment,) in running] == list(
        pd.date_range("2025-01-19 22:00Z", periods=6, freq="h")
    )
