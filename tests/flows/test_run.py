import json
import re
from dataclasses import replace

import pandas as pd
import pytest

from tasks.models import turbine
from tests.support import TurbineSite, cli, contents, meter, row_counts

pytestmark = pytest.mark.slow

PLANNED = ("forecasts", "scenarios", "bounds", "schedules")


def test_every_stage_is_stored_and_hindsight_is_cheapest(site):
    results = site.run()
    assert list(results) == ["nominal", "box", "spike", "mean", "hindsight"]
    assert all(
        r["realised_cost"] >= results["hindsight"]["realised_cost"] - 1e-9 for r in results.values()
    )
    days = site.readings.loc["2025-01-06":"2025-01-19", "power"].to_numpy().reshape(14, 24)
    rows = "WHERE method = 'box' AND series = 'power' ORDER BY time"
    assert [m for (m,) in site.sql(f"SELECT mean FROM forecasts {rows}")] == pytest.approx(
        days.mean(0)
    )
    upper = days.mean(0) + days.std(0, ddof=1)
    assert [u for (u,) in site.sql(f"SELECT upper FROM bounds {rows}")] == pytest.approx(upper)
    assert site.sql(
        "SELECT DISTINCT method, probability, count(*) FROM scenarios GROUP BY ALL"
    ) == [("mean", 0.1, 720)]
    assert site.sql("SELECT count(*) FROM observations") == [(3 * 24 * 24,)]


@pytest.mark.parametrize(
    ("lead", "cutoff"), [("0s", "2025-01-20 00:00"), ("13h", "2025-01-19 11:00")]
)
def test_readings_after_the_cutoff_change_no_plan(tmp_path, lead, cutoff):
    seen = []
    for name, factor in (("true", 1), ("corrupt", 9)):
        site, readings = TurbineSite(tmp_path / name), meter()
        site.add(f'[schedule]\nlead = "{lead}"')
        readings.loc[cutoff:] *= factor
        # Filling this gap from both sides would let the future in.
        site.save(readings.drop(pd.Timestamp(cutoff, tz="UTC") - pd.Timedelta("1h")))
        site.run("2025-01-20", *(f"--method={m}" for m in ("nominal", "box", "spike", "mean")))
        seen.append(contents(site.warehouse, PLANNED))
    assert seen[0] == seen[1]
    assert all(seen[0].values())


def test_running_twice_adds_nothing(site):
    first, counts = site.run(), row_counts(site.warehouse)
    assert site.run() == first
    assert row_counts(site.warehouse) == counts


def test_a_correction_adds_revisions_and_can_be_undone(site):
    before, original = site.run(), site.readings.copy()
    site.readings.loc["2025-01-18 12:00", "power"] = 500
    site.save(site.readings)
    assert site.run()["nominal"]["objective"] > before["nominal"]["objective"]
    history = (
        "SELECT value FROM reading_revisions WHERE series = 'power' AND time = '2025-01-18 12:00Z'"
    )
    assert site.sql(f"{history} ORDER BY revision") == [
        (original.loc["2025-01-18 12:00", "power"],),
        (500,),
    ]
    site.save(original)
    assert site.run()["nominal"]["objective"] == before["nominal"]["objective"]
    assert (
        dict(site.sql("SELECT method, count(*) FROM plan_revisions GROUP BY ALL"))["nominal"] == 3
    )
    assert site.sql("SELECT count(*) FROM plans") == [(5,)]


def test_plans_are_settled_when_their_actuals_arrive_and_when_they_change(site, tmp_path):
    site.save(meter().loc[:"2025-01-19"])
    early = site.run()
    assert "hindsight" not in early
    assert early["box"]["realised_cost"] is early["box"]["violations"] is None
    site.save(meter())
    site.run("2025-01-21")
    costs = "SELECT method, realised_cost FROM plans WHERE date = '2025-01-20'"
    at_once = TurbineSite(tmp_path / "other").run()
    assert dict(site.sql(costs)) == {name: r["realised_cost"] for name, r in at_once.items()}
    site.readings.loc["2025-01-20 12:00", "power"] += 100
    site.save(site.readings)
    assert site.run()["box"]["realised_cost"] > at_once["box"]["realised_cost"]
    site.readings.loc["2025-01-20 12:00", "power"] = None
    site.save(site.readings)
    assert site.run()["box"]["realised_cost"] is None
    assert site.sql("SELECT max(revision) FROM plan_revisions WHERE method = 'box'") == [(1,)]


def test_a_new_tariff_leaves_earlier_costs_as_they_were(site):
    site.run("2025-01-19")
    costs = "SELECT method, realised_cost FROM plans WHERE date = '2025-01-19' ORDER BY ALL"
    before = site.sql(costs)
    site.edit("price = 0.05", "price = 0.08")
    site.run()
    assert site.sql(costs) == before


def test_an_export_of_only_the_last_days_keeps_the_earlier_ones(site, tmp_path):
    site.save(meter().loc[:"2025-01-17"])
    site.run("2025-01-16")
    site.save(meter().loc["2025-01-16":])
    whole = TurbineSite(tmp_path / "whole")
    whole.run("2025-01-16")
    assert site.run()["box"]["objective"] == whole.run()["box"]["objective"]
    site.edit('unit = "kW"', 'unit = "MW"')  # readings taken in another unit must not mix in
    assert (
        "too little history"
        in cli("run", site.path, "--date=2025-01-20", "--no-prefect", code=2).stderr
    )


def test_check_and_sweep_also_use_the_readings_that_the_warehouse_kept(site, tmp_path):
    site.save(meter().loc[:"2025-01-17"])
    site.run("2025-01-16")
    site.save(meter().loc["2025-01-16":])
    dates = json.loads(cli("check", site.path, "--json").stdout)["dates"]
    assert dates["hindsight"] == "2025-01-01 to 2025-01-24"
    options = "--from=2025-01-20", "--to=2025-01-20", "--method=box", "--no-prefect", "--json"
    [swept] = json.loads(cli("sweep", site.path, "--set=fuel.price=0.05", *options).stdout)[
        "methods"
    ]
    assert swept["realised_cost"] == pytest.approx(
        TurbineSite(tmp_path / "whole").run()["box"]["realised_cost"]
    )


def test_a_plan_starts_where_the_last_one_ended(site):
    site.edit("price = 0.05", "price = 0.001")
    site.run("2025-01-20"), site.run("2025-01-21"), site.run("2025-01-23")
    states = site.sql(
        "SELECT start_state->>'state' FROM plan_revisions WHERE method = 'box' ORDER BY date"
    )
    ended = site.sql(
        "SELECT end_state->>'state' FROM plan_revisions WHERE method = 'box' ORDER BY date"
    )
    assert ("off",) not in ended
    assert states == [("off",), *ended[:2]]  # also over the missed day


def test_a_plan_that_fails_its_audit_is_stored_as_failed_and_loses_no_other(site, monkeypatch):
    honest = turbine.MODEL.solve

    def faulty(problem, uncertainty):
        plan = honest(problem, uncertainty)
        wrong = {("turbine", "power_kw"): plan.schedule["turbine", "power_kw"] + 5}
        return (
            replace(plan, schedule=plan.schedule | wrong)
            if uncertainty.settings.kind == "box"
            else plan
        )

    monkeypatch.setattr(turbine, "MODEL", replace(turbine.MODEL, solve=faulty))
    results = site.run(code=1)
    assert [name for name, r in results.items() if r["status"] == "failed"] == ["box"]
    assert results["box"]["objective"] is None
    assert site.sql("SELECT count(*) FROM schedules WHERE method = 'box'") == [(0,)]
    assert not list(site.folder.glob("exports/*/*box*"))
    assert "failed its audit" in next(site.folder.glob("reports/*.html")).read_text()
    monkeypatch.undo()
    assert site.run()["box"]["status"] == "optimal"


def test_one_method_short_of_history_does_not_lose_the_others(site):
    site.run()
    site.edit("days = 10", "days = 90")
    results = site.run(code=2)
    assert (results["mean"]["status"], results["box"]["status"]) == ("failed", "optimal")
    assert not list(site.folder.glob("exports/*/*mean*"))


@pytest.mark.parametrize(
    ("old", "new", "file", "said"),
    [
        (
            "efficiency",
            "eficiency",
            "site.toml",
            r"site.toml: boiler: unknown key 'eficiency'. Did you mean 'efficiency'",
        ),
        (
            "width = 1 ",
            "widht = 1 ",
            "site.toml",
            r"method.box.uncertainty: unknown key 'widht'. Did you mean 'width'",
        ),
        (
            "width = 1 ",
            "width = -1 ",
            "site.toml",
            r"method.box.uncertainty.width: should be greater",
        ),
        ('kind = "box"', 'kind = "bx"', "site.toml", r"Choose from .*'box'"),
        (
            'step = "1h"',
            'step = "7m"',
            "site.toml",
            r"step: must be whole seconds that divide a day",
        ),
        ('step = "1h"', "step = 1h", "site.toml", r"site.toml is not valid TOML.*line 6"),
        ("Europe/London", "Europe/Londn", "site.toml", r"timezone: .*Did you mean 'Europe/London'"),
        ('currency = "GBP"', "", "site.toml", r"currency: is missing"),
        ("[series.heat]", "[series.haet]", "site.toml", r"series.haet: .*Did you mean 'heat'"),
        ('buy = "price"', 'buy = "spot"', "site.toml", r"needs a series 'spot'"),
        (
            'initially = "off"',
            'initially = "of"',
            "site.toml",
            r"turbine.initially: .*Choose from .*'off'",
        ),
        ("table.csv", "gone.csv", "site.toml", r"gone.csv cannot be read"),
        (
            ",power,",
            ",powr,",
            "meter.csv",
            r"series.power: meter.csv has no column 'power'. Did you mean 'powr'",
        ),
        (
            "half,full",
            "half,max",
            "table.csv",
            r"table.csv, row 6: state 'max' is a dead end. Add a row",
        ),
        (
            "off,half,2",
            "off,half,1.5",
            "table.csv",
            r"table.csv, row 3: 'steps' must be a whole number",
        ),
        ("30,60,110", "30,,110", "table.csv", r"table.csv, row 5: 'heat_kw' has no value"),
    ],
)
def test_bad_input_names_the_file_the_place_and_the_remedy(site, old, new, file, said):
    site.edit(old, new, file)
    assert re.search(said, site.refusal())


def test_too_little_history_and_unknown_methods_are_refused(site):
    assert re.search(
        r"site.toml: too little history.*series.power lacks 2024-12-21 to 2024-12-31",
        site.refusal("2025-01-04"),
    )
    assert "Did you mean 'spike'" in site.refusal("2025-01-20", "--method", "spik")
    assert "hindsight needs the actuals" in site.refusal("2025-01-25", "--method", "hindsight")


def test_json_has_the_documented_shape(site):
    printed = json.loads(
        cli("run", site.path, "--date=2025-01-20", "--no-prefect", "--json").stdout
    )
    assert [printed[key] for key in ("site", "date", "steps")] == ["plant", "2025-01-20", 24]
    assert (
        " ".join(printed["results"][0])
        == "method status objective bound realised_cost violations solve_seconds"
    )
