import numpy as np
import pytest

from solvers import turbine
from solvers.turbine.governor import Governor
from solvers.turbine.optimum import optimum

ENGINE = turbine.Turbine.from_rows(
    [
        ("off", "off", 1, 0, 0, 0, 0),
        ("off", "warm", 2, 0, 0, 4, 1),
        ("warm", "half", 1, 10, 20, 50, 0),
        ("half", "off", 1, 0, 0, 0, 1),
        ("half", "half", 1, 30, 60, 110, 0),
        ("half", "full", 1, 45, 90, 155, 0.2),
        ("full", "full", 1, 60, 120, 200, 0),
        ("full", "half", 1, 45, 90, 155, 0),
    ]
)


def conditions(rng, count, hours=1.0):
    one = np.ones(count)
    power, heat, buy = (rng.uniform(0, most, count) for most in (70, 130, 0.3))
    return turbine.Conditions(hours * one, power, heat, buy, 0.02 * one, 0.05 * one)


@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_equals_one_plan_over_all_the_days(seed):
    rng = np.random.default_rng(seed)
    days = [conditions(rng, 100) for _ in range(5)]
    whole = turbine.Conditions(*np.hstack([list(vars(day).values()) for day in days]))
    found = optimum(ENGINE, [(day, np.arange(100)) for day in days], {"off"})
    assert found == pytest.approx(turbine.plan_known(ENGINE, whole, "off").objective)


def test_pieces_are_priced_one_by_one():
    quarters = conditions(np.random.default_rng(0), 40, hours=0.25)
    rows = [values.reshape(10, 4).T for values in vars(quarters).values()]
    scenarios = turbine.Conditions(np.ones(10), *rows[1:])
    plan = turbine.plan_expected(ENGINE, scenarios, np.full(4, 0.25))
    assert optimum(ENGINE, [(quarters, np.arange(40) // 4)], {None}) == pytest.approx(
        plan.objective
    )


def test_a_led_turbine_follows_its_table_to_the_most_that_demand_takes():
    governor = Governor(ENGINE)
    heat_kw = np.array([70.0] * 5 + [130] * 3 + [10] * 3 + [70] * 2)
    path = governor.path(governor.led_by(ENGINE.heat_kw, heat_kw), "off")
    output = turbine.Plan(path, 0, 0).output(ENGINE)
    # A start takes three steps, so none is begun in the last two.
    assert output.heat_kw.tolist() == [0, 0, 20, 60, 60, 90, 120, 120, 90, 0, 0, 0, 0]
    assert turbine.audit(ENGINE, output, len(heat_kw), "off") == []


def test_the_preset_is_led_with_its_bypass_closed():
    plant = turbine.c65()
    governor = Governor(plant)
    assert len(governor.settings) == 31 and not plant.valve_pct[governor.settings].any()
    path = governor.path(np.full(200, governor.flat_out()), "off")
    assert plant.power_kw[path[-1]] == 65 and plant.states[plant.source[governor.off()]] == "off"
