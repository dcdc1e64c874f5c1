"""Replay a policy on the true plant: once on the actuals, or on many random days."""

from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Integers
from solvers.district.plant import District, Key, Outlook, Policy, Start
from solvers.district.simulator import Simulator

BATCH = 2_500  # samples at once; a power of two would make their rows collide in the cache
THREADS = 2


@dataclass(frozen=True)
class Replay:
    cost: Floats  # by sample
    violations: Integers  # limits broken, each counted in every step
    broken: dict[Key, list[int]]  # the steps in which any sample breaks a limit
    values: dict[Key, Floats]  # by [step, sample], if they were kept


def replay(
    plant: District,
    policy: Policy,
    start: Start,
    outlook: Outlook,
    days: Iterable[Floats],
    samples: int,
    keep: bool = False,
) -> Replay:
    """`days` gives each step's series by [series, sample]. Of `outlook`, only the prices are used."""
    simulator = Simulator(plant, policy, start, outlook.step_hours, samples)
    traded, violations = np.zeros(samples), np.zeros(samples, dtype=np.int64)
    broken, values = defaultdict(list), defaultdict(list)
    for step, series in enumerate(days):
        for key, value, low, high in simulator.advance(step, series):
            if keep:
                values[key].append(value.copy())
            slack = 1e-5 if key[1] == "voltage_pu" else 1e-3  # the solvers' own accuracy
            if (low > -np.inf and not value.min() >= low - slack) or (
                high < np.inf and value.max() > high + slack
            ):
                violations += ~((value >= low - slack) & (value <= high + slack))
                broken[key].append(step)
        grid_kw = simulator.flow[0, 0]
        traded += (
            grid_kw
            * np.where(grid_kw > 0, outlook.buy[step], outlook.sell[step])
            * outlook.step_hours
        )
    kept = {key: np.array(steps) for key, steps in values.items()}
    return Replay(traded + simulator.running_cost, violations, dict(broken), kept)


def settle(plant: District, policy: Policy, start: Start, actual: Outlook) -> Replay:
    """One day on which the series are `actual.mean`."""
    return replay(plant, policy, start, actual, actual.mean.T[..., None], 1, keep=True)


def monte_carlo(
    plant: District, policy: Policy, start: Start, outlook: Outlook, samples: int, seed: int = 0
) -> dict[str, float]:
    """Days on which every series is uniform in its interval, independently in each step."""

    def batch(done: int) -> Replay:
        generator = np.random.default_rng([seed, done])
        size = min(BATCH, samples - done)
        ends = zip(outlook.lower.T[..., None], outlook.upper.T[..., None], strict=True)
        days = (low + (high - low) * generator.random((len(low), size)) for low, high in ends)
        return replay(plant, policy, start, outlook, days, size)

    with ThreadPoolExecutor(THREADS) as pool:
        batches = [
            (each.cost, each.violations) for each in pool.map(batch, range(0, samples, BATCH))
        ]
    cost, violations = (np.concatenate(part) for part in zip(*batches, strict=True))
    return {
        "samples": samples,
        "violation_rate": float(np.mean(violations > 0)),
        "expected_cost": float(cost.mean()),
        "least_cost": float(cost.min()),
        "greatest_cost": float(cost.max()),
    }
