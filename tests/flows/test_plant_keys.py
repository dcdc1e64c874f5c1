"""Small plants and tariffs whose right costs can be worked out by hand."""

import re

import numpy as np
import pytest

from tests.support import SmallSite, backfill, cli, yardsticks

pytestmark = pytest.mark.slow

DAY = "2025-04-01"
BOILER = "[fuel]\nprice = {}\n[boiler]\nefficiency = {}\n"
UNIT = '[[unit]]\nname = "chp"\nmin_kw = {}\nmax_kw = {}\n'
BATTERY = '[[battery]]\nname = "b"\ncapacity_kwh = 90\nmax_kw = 50\nround_trip_efficiency = 0.81\n'
CHARGE = '[[grid.demand_charge]]\nname = "{}"\nprice_per_kw = {}\n'


def cost(site, day=DAY):
    found = site.run(day, "--method=hindsight")["hindsight"]
    assert found["objective"] == pytest.approx(found["realised_cost"])
    return found["realised_cost"]


def said(site, command="check", *options, code=2):
    return " ".join(cli(command, site.path, *options, code=code).stderr.split())


def test_a_unit_burns_fuel_at_each_steps_price(tmp_path):
    plant = "[grid]\nbuy = 0.1\n" + BOILER.format('"gas_price"', 0.9) + UNIT.format(25, 50)
    plant += f"efficiency = {1 / 3}\nheat_ratio = 1.5"
    site = SmallSite(
        tmp_path, plant, power=50, heat=75, gas_price=lambda t: np.where(t.day == 2, 0.15, 0.05)
    )
    assert [cost(site), cost(site, "2025-04-02")] == pytest.approx([180, 420])


@pytest.mark.parametrize("key", ["unavailable = [[2025-04-02, 2025-04-02]]", 'available = "up"'])
def test_an_outage_overrides_the_minimum_time_and_reaches_the_bill(key, tmp_path):
    plant = (
        "[grid]\nbuy = 0.2\n"
        + UNIT.format(30, 60)
        + f'cost_per_kwh = 0.1\nmin_up = "30h"\n{key}\nramp_kw_per_hour = 30\ninitially = "on"\ninitially_for = "0s"'
    )
    site = SmallSite(
        tmp_path, plant, power=100, **({"up": lambda t: t.day != 2} if "up" in key else {})
    )
    if "up" in key:
        site.edit('column = "up"\nunit = "kW"', 'column = "up"\nunit = "on/off"')
        assert "Set known_ahead = true" in said(site)
        site.know_ahead("up")
        site.readings.astype(int).to_csv(site.folder / "meter.csv")
    printed = backfill(site, DAY, "2025-04-02", "--method=nominal")
    assert site.costs() == pytest.approx([336, 480])
    assert yardsticks(printed)["flat-out"] == pytest.approx(816) == yardsticks(printed)["optimum"]


def test_forbidden_waste_keeps_a_unit_off(tmp_path):
    plant = "[grid]\nbuy = 0.3\n" + BOILER.format(0.06, 1) + UNIT.format(25, 50)
    site = SmallSite(tmp_path, plant + "cost_per_kwh = 0.2\nheat_ratio = 2", power=50, heat=10)
    assert cost(site) == pytest.approx(240)
    assert site.sql(
        "SELECT DISTINCT value FROM schedules WHERE (asset, quantity) = ('spill', 'heat_kw')"
    ) == [(90,)]
    site.add("[waste]\ndump_heat = false")
    assert cost(site) == pytest.approx(374.4)
    site.edit(
        "heat_ratio = 2", "heat_ratio = 2\nmust_run = [[2025-04-01T05:00:00, 2025-04-01T06:00:00]]"
    )
    assert "at 05:00, 40 kW of heat has nowhere to go" in said(
        site, "run", "--date", DAY, "--no-prefect", code=1
    )


def test_a_plan_that_spills_a_units_power_warns_and_can_be_forbidden(tmp_path):
    plant = (
        "[grid]\nbuy = 0.3\nmax_export_kw = 0\n" + BOILER.format(0.11, 0.9) + UNIT.format(40, 50)
    )
    site = SmallSite(tmp_path, plant + "cost_per_kwh = 0.24\nheat_ratio = 1.6", power=20, heat=100)
    assert "spills 480.0 kWh of the units' power" in said(
        site, "run", "--date", DAY, "--no-prefect", code=0
    )
    site.add("[waste]\nspill_unit_power = false")
    assert cost(site) == pytest.approx(480 * 0.3 + 2_400 / 0.9 * 0.11)


def test_a_unit_trips_when_its_heat_has_nowhere_to_go(tmp_path):
    plant = (
        "[grid]\nbuy = 0.3\n[waste]\ndump_heat = false\n"
        + BOILER.format(0.06, 1)
        + UNIT.format(25, 50)
    )
    site = SmallSite(
        tmp_path,
        plant + 'cost_per_kwh = 0.2\nheat_ratio = 2\nstart_cost = 7\nmin_down = "2h"',
        power=50,
        heat=100,
    )
    site.set(f"{DAY} 10:00", heat=10)
    found = site.run(DAY, "--method=nominal")["nominal"]
    assert (found["realised_cost"], found["violations"]) == (pytest.approx(220 + 14 + 30 + 6.6), 2)


def test_a_heat_pump_runs_while_it_beats_the_boiler(tmp_path):
    plant = (
        '[grid]\nbuy = "price"\n[[heat_pump]]\nname = "p"\nmax_kw = 10\ncop = 3\n'
        + BOILER.format(0.09, 0.9)
    )
    site = SmallSite(
        tmp_path, plant, power=0, heat=40, price=lambda t: np.where(t.hour < 12, 0.15, 0.45)
    )
    assert cost(site) == pytest.approx(12 * (1.5 + 1) + 12 * 4)


def test_a_reserve_binds_plans_and_controllers_and_is_explained(tmp_path):
    plant = "[grid]\nbuy = 0.3\n[reserve]\nkw = 20\n" + UNIT.format(10, 50) + "cost_per_kwh = 0.1"
    site = SmallSite(tmp_path, plant, power=60)
    printed = backfill(site, DAY, DAY)
    assert site.costs() == pytest.approx([24 * (3 + 9)])
    assert [yardsticks(printed)[n] for n in ("flat-out", "idle")] == pytest.approx([288, 24 * 16])
    site.edit("kw = 20", "kw = 20\nload_share = 0.5")
    assert "reserve is 10 kW short" in said(site, "run", "--date", DAY, "--no-prefect", code=1)


@pytest.mark.parametrize("control", ["schedule", "feedback"])
@pytest.mark.parametrize(
    ("period", "keys", "power", "right"),
    [
        ('"17:00-21:00"\nbuy = 0.14', "cost_per_kwh = 0.06", 50, 100 + 28),
        ('"18:00-20:00"\nbuy = 0.3\nsell = 0.25', "export = false", 5, 11 + 10 / 0.81 * 0.1),
        ('"18:00-20:00"\nbuy = 0.3', "charge_from_grid = false", 5, 14),
        ('"18:00-20:00"\nbuy = 0.3', "max_discharge_kw = 2", 5, 11 + 1.8 + 4 / 0.81 * 0.1),
        (
            '"18:00-20:00"\nbuy = 0.3',
            "unavailable = [[2025-04-01T19:00:00, 2025-04-02]]",
            5,
            12.5 + 5 / 0.81 * 0.1,
        ),
    ],
)
def test_a_batterys_keys(control, period, keys, power, right, tmp_path):
    plant = f'[grid]\nbuy = 0.1\n[[grid.period]]\nhours = {period}\n{BATTERY}{keys}\n[method.m]\ncontrol = "{control}"'
    found = SmallSite(tmp_path, plant, power=power).run(DAY, "--method=m")["m"]
    assert found["realised_cost"] == pytest.approx(
        right, abs=0.2 if control == "feedback" else 1e-6
    )


@pytest.mark.parametrize("method", ["nominal", "mean"])
def test_a_battery_rests_where_cycling_gains_nothing(method, tmp_path):
    plant = "[grid]\nbuy = 0.2\nsell = 0.2\n" + BATTERY.replace("0.81", "1")
    site = SmallSite(
        tmp_path,
        plant
        + '[method.mean]\nforecast = { kind = "history", days = 3 }\nuncertainty = { kind = "expected" }',
        power=lambda t: 20 + t.hour,
    )
    site.run(DAY, f"--method={method}")
    assert site.sql("SELECT max(value) FROM schedules WHERE quantity = 'charge_kw'") == [(0,)]


@pytest.mark.parametrize(
    ("grid", "period", "costs"),
    [
        ("", 'hours = "22:00-06:00"\nweekdays = ["thu"]', [72, 56, 72]),
        (
            "",
            'hours = "22:00-06:00"\nweekdays = ["thu"]\nnight_belongs_to = "first-day"',
            [72, 68, 60],
        ),
        ("", "first_date = 2025-04-03\nlast_date = 2025-04-03", [72, 24, 72]),
        ("holidays = [2025-04-03]", 'weekdays = ["wed", "thu"]', [24, 72, 72]),
        ("", 'weekdays = ["sun"]\nholidays = "TW"', [72, 24, 24]),
    ],
)
def test_periods_take_dates_holidays_and_nights(grid, period, costs, tmp_path):
    site = SmallSite(
        tmp_path, f"[grid]\nbuy = 0.3\n{grid}\n[[grid.period]]\nbuy = 0.1\n{period}", power=10
    )
    backfill(site, "2025-04-02", "2025-04-04", "--method=nominal")
    assert site.costs() == pytest.approx(costs)


def test_demand_charges_with_hours_a_floor_a_ratchet_and_a_billing_day(tmp_path):
    plant = "[grid]\nbuy = 0\nbilling_day = 3\nmonthly_peak_charge = 1\n"
    plant += CHARGE.format("day", 10) + 'hours = "07:00-19:00"\nratchet = 0.8\n'
    plant += (
        CHARGE.format("least", 2)
        + "min_kw = 300\n"
        + CHARGE.format("summer", 5)
        + "months = [7]\nmin_kw = 9"
    )
    site = SmallSite(tmp_path, plant, spacing="15min", power=100)
    site.set(f"{DAY} 02:00", power=200), site.set("2025-04-02 12:15", power=150)
    printed = backfill(site, DAY, "2025-04-04", "--method=nominal")
    assert site.costs() == pytest.approx([200 + 1_000 + 600, 500, 100 + 1_200 + 600, 0])
    assert list(yardsticks(printed).values()) == pytest.approx([4_200] * 2)
    page = re.sub(r"<[^>]+>|\s+", " ", next((tmp_path / "reports").glob("*.html")).read_text())
    assert "Monthly peak Demand: day Demand: least Total" in " ".join(page.split())
    assert "2025-04-03, nominal 2 0.00 0.00 0.00 100.00 1,200.00 600.00 1,900.00" in " ".join(
        page.split()
    )


def test_feedback_shaves_only_the_billed_hours(tmp_path):
    plant = "[grid]\nbuy = 0.1\n" + CHARGE.format("day", 10) + 'hours = "07:00-19:00"\n'
    plant += BATTERY.replace("0.81", "1") + '[method.m]\ncontrol = "feedback"'
    site = SmallSite(tmp_path, plant, power=lambda t: 50 + 40 * t.hour.isin([2, 12, 13]))
    site.run(DAY, "--method=m")
    [(peak,)] = site.sql(
        "SELECT max(value) FROM realised WHERE quantity = 'import_kw' AND hour(time) BETWEEN 7 AND 18"
    )
    assert peak == pytest.approx(50 - 10 / 12, abs=1.5)


def test_a_turbine_keeps_to_its_connection(site):
    free = site.run("2025-01-20")
    site.edit("sell = 0.01", "sell = 0.5\nmax_export_kw = 0\nmax_import_kw = 45")
    printed = backfill(site, "2025-01-20", "2025-01-20")
    flows = dict(
        site.sql(
            "SELECT asset || quantity, max(value) FROM schedules WHERE method = 'hindsight' GROUP BY 1"
        )
    )
    assert flows["gridimport_kw"] <= 45 and flows["gridexport_kw"] == flows["spillpower_kw"] == 0
    [hindsight] = site.sql("SELECT objective, realised_cost FROM plans WHERE method = 'hindsight'")
    assert hindsight[0] == pytest.approx(hindsight[1]) != free["hindsight"]["realised_cost"]
    assert (
        yardsticks(printed)["optimum"]
        <= min(row["realised_cost"] for row in printed["methods"]) + 1e-6
    )
    site.add(CHARGE.format("day", 10))
    assert "'demand_charge' works only in the microgrid model" in said(site)


def test_a_site_without_equipment_saves_nothing_whatever_its_charges(tmp_path):
    plant = "[grid]\nbuy = 0.1\nbilling_day = 2\n" + CHARGE.format("d", 10) + "ratchet = 0.8"
    site = SmallSite(tmp_path, plant, power=50)
    site.set(f"{DAY} 20:00", power=100)
    assert list(yardsticks(backfill(site, DAY, "2025-04-02")).values()) == pytest.approx(
        [2_045] * 2
    )
    site.save(site.readings[site.readings.index.day != 2])
    assert backfill(site, DAY, "2025-04-03", "--method=nominal")["methods"][0][
        "saving"
    ] == pytest.approx(0)


@pytest.mark.parametrize("key", ['look_ahead = "1d"', 'control = "feedback"'])
def test_what_cannot_be_met_tomorrow_does_not_fail_today(key, tmp_path):
    plant = "[grid]\nbuy = 0.3\n[reserve]\nkw = 10\n" + UNIT.format(10, 50) + "cost_per_kwh = 0.1\n"
    site = SmallSite(
        tmp_path, f"{plant}unavailable = [[2025-04-02, 2025-04-02]]\n[method.m]\n{key}", power=50
    )
    assert site.run(DAY, "--method=m")["m"]["realised_cost"] == pytest.approx(168)


def test_a_unit_that_joins_for_the_reserve_takes_over_load(tmp_path):
    site = SmallSite(
        tmp_path,
        "[reserve]\nkw = 20\n" + UNIT.format(10, 40) + "cost_per_kwh = 0.3\ncount = 2",
        power=30,
    )
    assert yardsticks(backfill(site, DAY, DAY))["power-led"] == pytest.approx(216)
