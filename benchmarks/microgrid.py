"""Unit commitment: the exact method against Benders, Wang's day, and a large day."""

import numpy as np

from benchmarks.measure import Row, in_new_process, timed
from solvers.divergence import normal_threshold
from solvers.microgrid import Conditions, Limits, Microgrid, Unit, plan_benders, plan_kl, plan_known

BENDERS_SECONDS = 20


def fleet(count, seed=0):
    """Units of different sizes and costs, with minimum times."""
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(40, 160, count)
    units = (
        Unit(
            f"u{n}",
            0.4 * kw,
            kw,
            rng.uniform(0.08, 0.14),
            0.02 * kw,
            0.08 * kw,
            *rng.integers(1, 5, 2),
        )
        for n, kw in enumerate(sizes)
    )
    return Microgrid(tuple(units))


def scenarios(plant, count, steps, seed=0):
    """Demand around the fleet's size, and prices around its costs."""
    rng, hour = np.random.default_rng(seed), np.arange(steps) * 24 / steps
    wave = np.sin((hour - 9) / 24 * 2 * np.pi)
    level, noise = rng.normal(size=(2, count, 1)), rng.normal(size=(2, count, steps))
    size = sum(unit.max_kw for unit in plant.units)
    power = size * (0.65 + 0.25 * wave) * (1 + 0.12 * level[0] + 0.06 * noise[0])
    buy = (0.15 + 0.05 * wave) * (1 + 0.15 * level[1] + 0.08 * noise[1])
    return Conditions(np.full(steps, 24 / steps), power, buy), np.full(count, 1 / count)


def wang_day():
    """The paper's eight engines, on generated demand of its size."""
    plant = Microgrid(
        tuple(Unit(f"u{n}", 1500, 3500, 0.051, 110, 560, heat_ratio=2.065) for n in range(8))
    )
    day = np.exp(-0.5 * ((np.arange(24) - 13.5) / 5) ** 2)
    power = normal_threshold(16_000 + 45_000 * day, 2_500 * day, 0.01, 0.1)
    heat = normal_threshold(12_000 + 55_000 * day, 3_500 * day, 0.1, 0.1)
    low = Conditions(np.ones(24), power, 0.03 + 0.02 * day, heat_kw=heat, fuel_price=0.0207)
    return plan_known(plant, low, price_rise=0.02 + 0.03 * day, price_budget=12)


def large_day():
    plant = fleet(10)
    seconds, plan = timed(plan_kl, plant, *scenarios(plant, 50, 96), 0.2, limits=Limits(300, 0.005))
    return seconds, 1 - plan.bound / plan.objective


def exact_and_benders(count, seed):
    """Seconds for each."""
    plant = fleet(count, seed)
    problem = plant, *scenarios(plant, 8, 24), 0.6
    exact, plan = timed(plan_kl, *problem, repeats=3)
    benders, other = timed(plan_benders, *problem, limits=Limits(BENDERS_SECONDS))
    assert other.bound - 1e-4 * plan.objective <= plan.objective <= other.objective * (1 + 1e-4)
    return exact, benders


def measure():
    exact, benders = np.array(
        [exact_and_benders(count, seed) for count in range(1, 6) for seed in (0, 1)]
    ).T
    ratios = benders / exact
    yield Row(
        f"`kl`, 8 scenarios, 24 hours, {len(exact)} plants of 1 to 5 units",
        f"{exact.mean():.2f} s on average, {exact.max():.2f} s at most",
    )
    yield Row(
        f"The same against Benders, capped at {BENDERS_SECONDS} s",
        f"{benders.sum() / exact.sum():.0f} times as fast in all; {ratios.min():.0f} to "
        f"{ratios.max():.0f} by plant",
    )
    yield Row("`kl-chance`, Wang's 8 units", f"{timed(wang_day, repeats=3)[0]:.2f} s")
    (seconds, gap), megabytes = in_new_process(large_day)
    measured = f"{seconds:.0f} s to {gap:.2%}, {megabytes:.0f} MB"
    yield Row("`kl`, 10 units, 50 scenarios, 96 steps", measured)
