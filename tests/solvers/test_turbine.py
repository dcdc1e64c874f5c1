from dataclasses import replace
from itertools import product

import networkx as nx
import numpy as np
import pytest

from solvers.errors import PlantError, SolveError
from solvers.turbine import (
    Conditions,
    Turbine,
    audit,
    c65,
    plan_box,
    plan_expected,
    plan_known,
    plan_spike,
    set_points,
    settle,
)

SEEDS = range(25)


def random_turbine(rng, states=3, moves=5):
    pairs = [(n, n, 1) for n in range(states)]
    pairs += [(*rng.integers(states, size=2), rng.integers(1, 4)) for _ in range(moves)]
    rows = [(f"s{a}", f"s{b}", int(n), *rng.uniform(0, [60, 100, 120, 2])) for a, b, n in pairs]
    return Turbine.from_rows(rows, boiler_efficiency=0.8)


def random_conditions(rng, steps, convex=True, shape=()):
    def draw(low, high):  # some neighbouring steps are equal, as with coarse data
        return rng.uniform(low, high, (*shape, steps))[
            ..., np.sort(rng.integers(steps, size=steps))
        ]

    buy = draw(-0.1, 0.4)
    sell = buy - draw(0 if convex else -0.3, 0.3)
    return Conditions(np.full(steps, 0.5), draw(0, 70), draw(0, 120), buy, sell, draw(0.02, 0.08))


def widened(conditions, rng):
    power, heat = rng.uniform(0, 15, (2, len(conditions.hours)))
    return [
        replace(
            conditions,
            power_kw=conditions.power_kw + s * power,
            heat_kw=conditions.heat_kw + s * heat,
        )
        for s in (-1, 1)
    ]


def step_cost(turbine, row, c, t, power, heat):
    short = power - turbine.power_kw[row]
    fuel = turbine.fuel_kw[row] + max(heat - turbine.heat_kw[row], 0) / 0.8
    return c.hours[t] * (short * (c.buy[t] if short > 0 else c.sell[t]) + fuel * c.fuel_price[t])


def worst_step(turbine, row, low, high, t, power_spike=0.0, heat_spike=0.0):
    ends = low.power_kw[t] - power_spike, high.power_kw[t] + power_spike
    powers = (*ends, np.clip(turbine.power_kw[row], *ends))
    heats = low.heat_kw[t] - heat_spike, high.heat_kw[t] + heat_spike
    return max(step_cost(turbine, row, low, t, p, h) for p, h in product(powers, heats))


def all_paths(turbine, state, steps):
    if steps == 0:
        yield []
    for row in np.flatnonzero((turbine.source == state) & (turbine.steps <= steps)):
        for rest in all_paths(turbine, turbine.target[row], steps - turbine.steps[row]):
            yield [row, *rest]


def spike_cost(turbine, path, low, high, spikes):
    rows = list(enumerate(np.repeat(path, turbine.steps[path])))
    bias = [worst_step(turbine, row, low, high, t) for t, row in rows]
    extra = max(
        worst_step(turbine, row, low, high, t, *sizes) - bias[t]
        for t, row in rows
        for sizes in ((spikes[0][t], 0), (0, spikes[1][t]))
    )
    return sum(bias) + turbine.cost[path].sum() + extra, extra


def graph_optimum(turbine, steps, cost_of, start):
    graph = nx.MultiDiGraph()
    for row, t in product(range(len(turbine.steps)), range(steps)):
        if (end := t + turbine.steps[row]) <= steps:
            weight = turbine.cost[row] + sum(cost_of(row, step) for step in range(t, end))
            graph.add_edge((t, turbine.source[row]), (end, turbine.target[row]), weight=weight)
    for number, state in enumerate(turbine.states):
        graph.add_edge((steps, number), "end", weight=0)
        if start in (None, state):
            graph.add_edge("start", (0, number), weight=0)
    return nx.bellman_ford_path_length(graph, "start", "end")


@pytest.mark.parametrize("seed", SEEDS)
def test_known_and_box_plans_equal_networkx(seed):
    rng = np.random.default_rng(seed)
    turbine, start = random_turbine(rng, 12, 50), ("s0", None)[seed % 2]
    known = random_conditions(rng, 14, convex=False)
    low, high = widened(known, rng)
    for plan, ends in (
        (plan_known(turbine, known, start), (known, known)),
        (plan_box(turbine, low, high, start), (low, high)),
    ):
        best = graph_optimum(
            turbine, 14, lambda row, t, ends=ends: worst_step(turbine, row, *ends, t), start
        )
        assert plan.objective == pytest.approx(best)
        assert spike_cost(turbine, plan.path, *ends, np.zeros((2, 14)))[0] == pytest.approx(best)
        assert audit(turbine, plan.output(turbine), 14, start) == []


@pytest.mark.parametrize("seed", SEEDS)
def test_expected_plan_equals_networkx_and_its_settled_mean(seed):
    rng = np.random.default_rng(seed)
    turbine, many = random_turbine(rng, 6, 20), random_conditions(rng, 10, False, shape=(3,))
    weights = rng.dirichlet(np.ones(3))
    each = [
        Conditions(many.hours, *(v[n] for v in list(vars(many).values())[1:])) for n in range(3)
    ]
    plan = plan_expected(turbine, many, weights, "s1")

    def mean_cost(row, t):
        return weights @ [worst_step(turbine, row, c, c, t) for c in each]

    assert plan.objective == pytest.approx(graph_optimum(turbine, 10, mean_cost, "s1"))
    settled = [settle(plan.output(turbine), c, 0.8).cost.sum() for c in each]
    assert plan.objective == pytest.approx(weights @ settled)


@pytest.mark.parametrize("seed", SEEDS)
def test_spike_equals_enumeration_and_grids_keep_their_bounds(seed):
    rng = np.random.default_rng(seed)
    turbine, (low, high) = random_turbine(rng), widened(random_conditions(rng, 5), rng)
    spikes = rng.uniform(0, 90, (2, 5))
    best, extra = min(spike_cost(turbine, p, low, high, spikes) for p in all_paths(turbine, 0, 5))
    for algorithm, tolerance, allowed in (
        ("exact", None, 0),
        ("additive", 0.7, 0.7),
        ("multiplicative", 0.3, 0.3 * extra),
    ):
        plan = plan_spike(turbine, low, high, *spikes, "s0", algorithm, tolerance)
        assert plan.objective == pytest.approx(spike_cost(turbine, plan.path, low, high, spikes)[0])
        assert plan.bound - 1e-7 <= best <= plan.objective + 1e-7 <= best + allowed + 2e-7


@pytest.mark.parametrize("seed", SEEDS)
def test_branch_and_bound_equals_a_fine_grid_on_larger_turbines(seed):
    rng = np.random.default_rng(seed)
    turbine, (low, high) = random_turbine(rng, 40, 200), widened(random_conditions(rng, 12), rng)
    low, high = (replace(c, buy=np.full(12, 0.3), sell=np.zeros(12)) for c in (low, high))
    spikes = rng.uniform(20, 50, (2, 12))
    exact = plan_spike(turbine, low, high, *spikes)
    assert exact.objective == pytest.approx(
        plan_spike(turbine, low, high, *spikes, None, "additive", 1e-9).objective
    )
    for algorithm in ("additive", "multiplicative"):
        rough = plan_spike(turbine, low, high, *spikes, None, algorithm)
        assert rough.bound - 1e-7 <= exact.objective <= rough.objective + 1e-7
        assert rough.passes <= 32


def test_multiplicative_grid_copes_with_a_first_threshold_of_zero():
    turbine = Turbine.from_rows([("a", "a", 1, 0, 0, 0, 0), ("b", "b", 1, 0, 100, 30, 0)])
    one = np.ones(2)
    quiet = Conditions(one, 0 * one, 0 * one, one, 0 * one, one)
    assert (
        plan_spike(turbine, quiet, quiet, 0 * one, 90 * one, None, "multiplicative", 0.1).objective
        == 60
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_spike_objective_is_a_safe_ceiling_when_selling_beats_buying(seed):
    rng = np.random.default_rng(seed)
    turbine, known = random_turbine(rng), random_conditions(rng, 6, convex=False)
    sizes = rng.uniform(0, 90, 6)
    plan = plan_spike(turbine, known, known, sizes, np.zeros(6))
    for shares in rng.dirichlet(np.full(6, 0.4), 100) * rng.choice([-1, 1], (100, 6)):
        spread = replace(known, power_kw=known.power_kw + shares * sizes)
        assert settle(plan.output(turbine), spread, 0.8).cost.sum() <= plan.objective + 1e-9


def test_a_horizon_that_no_path_fits_is_explained():
    turbine = Turbine.from_rows([("a", "a", 2, 0, 0, 0, 0)])
    with pytest.raises(SolveError, match="exactly 5 steps"):
        plan_known(turbine, random_conditions(np.random.default_rng(0), 5))
    with pytest.raises(PlantError, match="'b' is a dead end"):
        Turbine.from_rows([("a", "b", 1, 0, 0, 0, 0)])


def test_audit_finds_each_kind_of_break():
    turbine = Turbine.from_rows(
        [("a", "a", 1, 1, 0, 9, 0), ("a", "b", 2, 2, 0, 0, 3), ("b", "b", 1, 50, 0, 0, 0)]
    )
    one = np.ones(4)
    good = plan_known(turbine, Conditions(one, 50 * one, one, one, one, one), "a").output(turbine)
    assert list(good.transition) == [1, 1, 2, 2]
    for change, complaint in (
        ({"transition": np.array([0, 2, 2, 2])}, "leaves 'b'"),
        ({"transition": np.array([1, 2, 2, 2])}, "cut short"),
        ({"transition": np.array([0, 0, 0, 1])}, "past the end"),
        ({"transition": np.array([0, 0, 0, 7])}, "not in the table"),
        ({"power_kw": good.power_kw + 1}, "power is 3"),
        ({"fixed_cost": 0 * one}, "fixed cost is 0"),
    ):
        assert complaint in audit(turbine, replace(good, **change), 4, "a")[0]
    assert "the state is 'b'" in audit(turbine, good, 4, "b")[0]


def test_c65_has_the_papers_ranges_and_timings():
    turbine = c65()
    steady = (turbine.source == turbine.target) & (turbine.power_kw > 0)
    assert len(turbine.states) == 1501
    for values, ends in ((turbine.power_kw, (5, 65)), (turbine.heat_kw, (27, 216))):
        assert (values[steady].min(), values[steady].max()) == pytest.approx(ends)
    assert (turbine.power_kw + turbine.heat_kw <= 0.9 * turbine.fuel_kw).all()
    fuel = turbine.fuel_kw[steady].reshape(30, 50)
    assert (np.diff(fuel) > 0).all()  # bypassing costs fuel
    assert 65 / fuel[-1, 0] == pytest.approx(0.29 * 1.027929)
    climb = turbine.target // 50 - turbine.source // 50
    starts, stops = turbine.source == 1500, turbine.target == 1500
    assert (turbine.steps[~starts & ~stops] == 1 + (climb > 0)[~starts & ~stops]).all()
    assert set(turbine.steps[starts & ~stops]) == {24}
    assert set(turbine.steps[stops & ~starts]) == {12}
    assert set(turbine.cost[starts ^ stops]) == {3.75}


def test_c65_crosses_a_forbidden_band_and_gives_few_set_points():
    turbine, one = c65([(60, 70)], 0.8), np.ones(960)
    heat = np.repeat([150.3, 171.9], 480)
    plan = plan_known(turbine, Conditions(one / 240, 60 * one, heat, one, one, 0.06 * one), "off")
    speeds = turbine.speed_krpm[plan.path]
    assert speeds.max() == 96
    assert not ((speeds >= 60) & (speeds <= 70)).any()
    changes = set_points(turbine, plan.path)
    assert len(changes) < 12
    assert (changes[0]["from"], changes[0]["reached_step"]) == ("off", 24)
    assert [each["from"] for each in changes[1:]] == [each["to"] for each in changes[:-1]]
    assert changes[-1]["heat_kw"] == pytest.approx(171.9, abs=2.2)
