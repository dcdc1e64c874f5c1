from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from solvers import hydrothermal as hydro
from solvers.commitment import Status
from solvers.errors import InfeasibleError
from solvers.highs import Limits
from solvers.hydrothermal import Band, InflowSet, inflows
from tasks.forecast.var import fit_var

STEPS = 3


def small_system(seed):
    """Three buses in a ring, a thermal unit, and two hydro units in a cascade."""
    rng = np.random.default_rng(seed)
    curve = ((0.8, 0.0), (0.4, 15.0))
    costs = {"reserve_up_cost": 1, "reserve_down_cost": 2, "start_cost": 20}
    units = (
        hydro.Unit(
            "coal",
            0,
            10,
            120,
            rng.uniform(20, 40),
            30,
            50,
            10,
            4,
            3,
            ramp_up_mw_per_hour=70,
            curve=((1, 0), (9, -400)),
        ),
        hydro.Unit("top", 1, 5, 60, 1, 5, curve=curve, reservoir=0, **costs),
        hydro.Unit("foot", 2, 5, 60, 2, 5, curve=curve, reservoir=1, **costs),
    )
    reservoirs = hydro.Reservoir("top", 0.1, 0.7, 0.4, 1, 1), hydro.Reservoir("foot", 0.1, 0.6, 0.4)
    lines = hydro.Lines(
        ("a", "b", "c"),
        np.array([0, 1, 2]),
        np.array([1, 2, 0]),
        np.ones(3),
        np.array([999, 999, rng.uniform(35, 70)]),
    )
    system = hydro.System(
        units, reservoirs, lines, np.array([0.2, 0.1, 0.7]), ("a", "b"), np.eye(2), 300.0, 30_000.0
    )
    start = hydro.Start([Status()] * 3, np.array([0.4, 0.4]), [[20.0], []])
    # In each step, one series or the other may fall or rise by up to the radius.
    centre, radius = rng.uniform(25, 60, (2, STEPS)), rng.uniform(5, 20)
    ball = InflowSet((Band(np.arange(STEPS), np.eye(2)[None], centre, np.full(2, radius), radius),))
    corners = [
        centre - radius * np.eye(2)[:, list(which)] for which in product((0, 1), repeat=STEPS)
    ]
    return system, hydro.Week(np.ones(STEPS), rng.uniform(60, 130, STEPS)), start, ball, corners


def one_big_model(system, week, start, corners):
    """The paper's (1) and (2), written out for every dry vertex. Wetter ones cannot cost more."""
    index, rows, cost = {}, [], {}

    def add(terms, low=-np.inf, high=np.inf):
        rows.append(
            (
                {index.setdefault(name, len(index)): value for name, value in terms.items()},
                low,
                high,
            )
        )

    for (i, unit), t in product(enumerate(system.units), range(STEPS)):
        add(
            {("y", i, t): 1, ("u", i, t): -1, ("v", i, t): 1}
            | ({("y", i, t - 1): -1} if t else {}),
            0,
            0,
        )
        add({("e", i, t): 1, ("up", i, t): 1, ("y", i, t): -unit.max_mw}, high=0)
        add({("e", i, t): 1, ("down", i, t): -1, ("y", i, t): -unit.min_mw}, low=0)
        prices = (
            unit.cost_per_hour,
            unit.start_cost,
            unit.stop_cost,
            unit.reserve_up_cost,
            unit.reserve_down_cost,
        )
        cost |= {
            (name, i, t): price
            for name, price in zip(("y", "u", "v", "up", "down"), prices, strict=True)
        }
    for s, inflow in enumerate(corners):
        spent = {"theta": -1} | {("miss", s, k): system.level_price for k in (0, 1)}
        for t, load in enumerate(week.load_mw):
            g = [("g", s, i, t) for i in range(3)]
            for i, unit in enumerate(system.units):
                add({g[i]: 1, ("e", i, t): -1, ("up", i, t): -1}, high=0)
                add({g[i]: 1, ("e", i, t): -1, ("down", i, t): 1}, low=0)
                add(
                    {g[i]: 1} | ({("g", s, i, t - 1): -1} if t else {}),
                    high=unit.ramp_up_mw_per_hour,
                )
                for slope, intercept in unit.curve:
                    curve = (
                        {g[i]: 1, ("w", s, i, t): -slope, ("y", i, t): -intercept}
                        if i
                        else {g[i]: slope, ("y", i, t): intercept, ("fuel", s, t): -1}
                    )
                    add(curve, high=0)
                spent[g[i]] = unit.cost_per_mwh
            spent |= {("shed", s, t): system.shed_price, ("fuel", s, t): 1}
            add(dict.fromkeys(g, 1) | {("shed", s, t): 1}, load, load)
            # In a ring of equal lines, the flow from bus 0 to bus 2 is a third of their difference.
            most = system.lines.max_mw[2]
            add(
                {g[0]: 1 / 3, g[2]: -1 / 3, ("shed", s, t): -0.5 / 3},
                -most - 0.5 * load / 3,
                most - 0.5 * load / 3,
            )
            for k, reservoir in enumerate(system.reservoirs):
                water = {("h", s, k, t): 1, ("w", s, k + 1, t): 0.0036, ("spill", s, k, t): 0.0036}
                water |= {("h", s, k, t - 1): -1} if t else {}
                water |= (
                    {("w", s, 1, t - 1): -0.0036, ("spill", s, 0, t - 1): -0.0036}
                    if k and t
                    else {}
                )
                given = 0.0036 * (inflow[k, t] + 20 * (k and not t)) + 0.4 * (not t)
                (
                    add(water, given, given),
                    add({("h", s, k, t): 1}, reservoir.min_mm3, reservoir.max_mm3),
                )
        for k in (0, 1):
            add({("h", s, k, STEPS - 1): 1, ("miss", s, k): 1}, low=0.4)
        add(spent, high=0)
    matrix = np.zeros((len(rows), len(index)))
    for row, (terms, _, _) in zip(matrix, rows, strict=True):
        row[list(terms)] = list(terms.values())
    is_binary = np.array([name[0] == "y" for name in index])
    objective = [(cost | {"theta": 1}).get(name, 0) for name in index]
    limits = LinearConstraint(matrix, [row[1] for row in rows], [row[2] for row in rows])
    return milp(
        objective,
        constraints=limits,
        integrality=is_binary,
        bounds=Bounds(0, np.where(is_binary, 1, np.inf)),
        options={"mip_rel_gap": 1e-8, "threads": 1},
    ).fun


def true_worst(system, week, start, plan, corners):
    from solvers.hydrothermal.recourse import Recourse

    on = plan.dispatch.is_on
    change, least = np.diff(on, prepend=0), np.array([[unit.min_mw] for unit in system.units]) * on
    decision = np.array(
        [
            on,
            change.clip(min=0),
            (-change).clip(min=0),
            plan.lowest_mw - least,
            0 * on,
            plan.highest_mw - plan.lowest_mw,
        ]
    )
    return max(
        Recourse(system, week, start).cost(decision, corner).dispatch.cost for corner in corners
    )


@pytest.mark.filterwarnings("ignore:Unrecognized options")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("algorithm", ["ccg", "benders"])
@pytest.mark.slow
def test_both_algorithms_equal_one_big_model_over_the_vertices(seed, algorithm):
    system, week, start, ball, corners = small_system(seed)
    plan = hydro.plan(system, week, ball, start, Limits(60, 1e-5), algorithm)
    assert plan.is_optimal
    assert plan.objective == pytest.approx(one_big_model(system, week, start, corners), rel=1e-4)
    assert true_worst(system, week, start, plan, corners) <= plan.ceiling + 1e-6
    assert ball.holds(plan.dispatch.inflow_m3s)
    assert hydro.audit(system, week, plan.dispatch, start, (plan.lowest_mw, plan.highest_mw)) == []
    assert (
        hydro.settle(system, week, plan.dispatch.is_on, corners[0], start).cost
        <= plan.ceiling + 1e-6
    )


@pytest.mark.parametrize("inflow", [0.0, 5_000.0])
def test_drought_and_flood_give_sound_plans(inflow):
    system, week, start, _, _ = small_system(0)
    plan = hydro.plan(system, week, np.full((2, STEPS), inflow), start)
    assert hydro.audit(system, week, plan.dispatch, start) == []
    if inflow:
        assert plan.dispatch.spill_m3s.min() > 4_000
    else:  # only the water in transit is spare, so any more is a missed target
        assert plan.dispatch.level_mm3[:, -1].sum() < 0.8 + 20 * 0.0036


def test_a_unit_that_must_run_without_water_is_explained():
    system, week, start, _, _ = small_system(0)
    system = replace(system, units=tuple(replace(unit, min_up_hours=9) for unit in system.units))
    start = hydro.Start([Status(), Status(True, 1), Status()], np.array([0.1, 0.4]), [[], []])
    with pytest.raises(InfeasibleError, match="reservoir top runs dry"):
        hydro.plan(system, week, np.zeros((2, STEPS)), start)


def test_audit_finds_each_kind_of_break():
    system, week, start, _, corners = small_system(1)
    good = hydro.plan(system, week, corners[0], start).dispatch
    tight = replace(system, lines=replace(system.lines, max_mw=np.ones(3)))
    slow = replace(
        system,
        units=(replace(system.units[0], ramp_up_mw_per_hour=0.1, min_mw=0), *system.units[1:]),
    )
    for changed_system, change, complaint in (
        (system, {"inflow_m3s": good.inflow_m3s + 5}, "water balance"),
        (system, {"flow_m3s": 0 * good.flow_m3s}, "output for its water"),
        (system, {"flow_m3s": good.flow_m3s + 9}, "unused flow"),
        (system, {"is_on": 0 * good.is_on}, "output is"),
        (system, {"shed_mw": good.shed_mw + 1}, "the supply"),
        (tight, {}, "flow on line"),
        (slow, {}, "ramp"),
    ):
        assert complaint in " ".join(
            hydro.audit(changed_system, week, replace(good, **change), start)
        )


def test_a_set_stops_at_zero_and_an_empty_one_is_widened_by_the_least():
    each, whole = (
        Band(period, np.ones((1, 1, 1)), np.full((1, period[-1] + 1), 4.0), np.array([6.0]))
        for period in (np.arange(2), np.zeros(2, int))
    )
    assert InflowSet((each,)).envelope[0].tolist() == [[0, 0]]
    assert InflowSet((each, whole)).widened()[1] == 0
    assert InflowSet((each, replace(whole, centre=whole.centre + 20))).widened()[
        1
    ] == pytest.approx(4, rel=1e-3)
    assert InflowSet((replace(each, centre=each.centre - 13),)).widened()[1] == pytest.approx(
        3, rel=1e-3
    )


def test_the_quick_envelope_holds_the_exact_one(monkeypatch):
    rng, weights = np.random.default_rng(0), np.array([np.eye(2), [[-0.8, -0.1], [0.05, -0.7]]])
    hourly = Band(
        np.arange(12),
        weights,
        np.c_[[50, 50], rng.normal([[5], [17.5]], 0.5, (2, 11))],
        np.full(2, 3.0),
        4.0,
    )
    daily = Band(np.arange(12) // 4, np.eye(2)[None], np.full((2, 3), 50.0), np.full(2, 8.0))
    exact = InflowSet((hourly, daily)).widened()[0]
    low, high = exact.envelope
    monkeypatch.setattr(inflows, "MOST_EXACT", 0)
    outer_low, outer_high = InflowSet(exact.bands).envelope
    assert (outer_low <= low + 1e-6).all()
    assert (outer_high >= high - 1e-6).all()
    assert (outer_high - outer_low).sum() < 3 * (high - low).sum()


def test_the_fit_recovers_known_coefficients():
    rng = np.random.default_rng(0)
    lags = np.array([[[0.5, 0.2], [0.0, 0.6]], [[0.1, 0.0], [-0.2, 0.1]]])
    past = np.zeros((20_000, 2))
    for t in range(2, len(past)):
        past[t] = 10 + lags[0] @ past[t - 1] + lags[1] @ past[t - 2] + rng.normal(size=2) * [1, 2]
    fit = fit_var(past[100:], 2, np.arange(5))
    assert fit.lags == pytest.approx(lags, abs=0.03)
    assert fit.covariance == pytest.approx(np.diag([1, 4]), abs=0.1)
    assert fit.known[:, -1] == pytest.approx([10, 10], abs=1)
    assert fit_var(np.full((300, 1), 7.0), 3, np.arange(2)).mean == pytest.approx(7, abs=1e-3)


def test_a_set_covers_whatever_is_wetter_than_one_of_its_inflows():
    *_, ball, corners = small_system(0)
    assert ball.covers(corners[0] + 500)
    assert not ball.holds(corners[0] + 500)
    assert not ball.covers(np.minimum(corners[0], corners[-1]))


def test_no_other_commitment_of_the_turbines_has_a_lower_expected_cost():
    system, week, start, _, corners = small_system(2)
    free = {"reserve_up_cost": 0, "reserve_down_cost": 0}
    system = replace(system, units=tuple(replace(unit, **free) for unit in system.units))
    flows, weights = np.array([corners[0], 0.2 * corners[1]]), np.array([0.7, 0.3])

    def mean_cost(is_on):
        return weights @ [hydro.settle(system, week, is_on, flow, start).cost for flow in flows]

    plan = hydro.plan_expected(system, week, flows, weights, start, Limits(60, 1e-7))
    assert plan.objective == pytest.approx(mean_cost(plan.dispatch.is_on))
    for turbines in product((0.0, 1.0), repeat=2 * STEPS):
        is_on = np.vstack([plan.dispatch.is_on[0], np.reshape(turbines, (2, STEPS))])
        assert mean_cost(is_on) >= plan.objective - 1e-4


@pytest.mark.parametrize(("wet_m3s", "most_exact"), [(80, 0), (80, 99), (10, 99)])
@pytest.mark.parametrize(("gap", "running"), [(1e-4, [0, 0]), (0.01, [1, 0]), (0.1, [1, 1])])
def test_the_gap_is_spent_on_the_spare_turbines_that_pay_best(
    gap, running, wet_m3s, most_exact, monkeypatch
):
    """Dry, the diesel costs 10,000 an hour. Wet, each m3/s through a turbine saves 100 of that."""
    monkeypatch.setattr("solvers.hydrothermal.spare.MOST_EXACT", most_exact)
    running = [running[0], running[1] * (wet_m3s > 30)]  # one turbine takes all of a small river
    turbines = [
        hydro.Unit(name, 0, 0, 30, cost_per_hour=hourly, curve=((1, 0),), reservoir=0)
        for name, hourly in (("cheap", 50), ("dear", 500))
    ]
    system = replace(
        small_system(0)[0],
        units=(hydro.Unit("diesel", 0, 0, 200, 100), *turbines),
        reservoirs=(hydro.Reservoir("lake", 0, 1, 0),),
        inflow_share=np.array([[1.0, 0.0]]),
    )
    system = replace(system, lines=replace(system.lines, max_mw=np.full(3, 999)))
    week = hydro.Week(np.ones(STEPS), np.full(STEPS, 100.0))
    start = hydro.Start([Status()] * 3, np.zeros(1), [[]])
    dry, wet = np.zeros((2, STEPS)), np.full((2, STEPS), float(wet_m3s))
    found = hydro.plan(system, week, dry, start, Limits(gap=gap), likely=wet)
    assert found.is_optimal
    assert found.dispatch.is_on[1:].mean(axis=1).tolist() == running
    assert found.objective == pytest.approx(STEPS * (10_000 + np.dot(running, [50, 500])))
    settled = hydro.settle(system, week, found.dispatch.is_on, wet, start)
    saved = STEPS * 100 * min(wet_m3s, 30 * sum(running))
    assert settled.cost == pytest.approx(found.objective - saved)
