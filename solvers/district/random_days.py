"""How random days are drawn, and how many."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from solvers.arrays import Flags, Floats

SCORE = 1.96  # of a 95% interval
FIRST_DAYS, ALL_DAYS = 250, 10**12


def random_shares(
    generator: np.random.Generator, shape: tuple[int, ...], size: int, departures: Floats | None
) -> Iterator[Floats]:
    """For each step, by [series, day]: how far up its interval each series lies."""
    series, steps = shape
    if departures is None:
        return (generator.random((series, size)) for _ in range(steps))
    # Random mixtures of the past days are normal, with those days' correlation.
    lengths = np.linalg.norm(departures, axis=0)
    directions = departures / np.where(lengths > 0, lengths, 1.0)
    mixtures = generator.normal(size=(len(departures), size))
    return (ndtr(by_day @ mixtures) for by_day in directions.transpose(2, 1, 0))


def days_needed(is_violated: Flags, precision: float) -> int:
    """For a 95% interval of the rate no wider than `precision` each way, after Agresti and Coull."""
    if not precision:
        return ALL_DAYS
    if not len(is_violated):
        return FIRST_DAYS
    rate = (is_violated.sum() + SCORE**2 / 2) / (len(is_violated) + SCORE**2)
    needed = int(np.ceil(rate * (1 - rate) * (SCORE / precision) ** 2))
    return needed if needed <= len(is_violated) else max(needed, len(is_violated) + FIRST_DAYS)
