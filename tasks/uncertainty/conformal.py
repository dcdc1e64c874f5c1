"""Intervals sized by a forecast's own past errors."""

import numpy as np

from solvers.arrays import Floats


def half_widths(errors: Floats, coverage: float) -> Floats:
    """By step, from out-of-sample errors by [day, step], oldest first.

    Each error is scored against the other days' typical error at that step. The interval is the
    conformal quantile of all the scores, with recent days weighing more so that it follows the seasons.
    """
    days, sizes = len(errors), np.abs(errors)
    floor = 1e-9 * sizes.max() + 1e-300
    scores = sizes / np.maximum((sizes.sum(axis=0) - sizes) / max(days - 1, 1), floor)
    weights = np.broadcast_to(0.5 ** (np.arange(days)[::-1, None] / (days / 2)), scores.shape)
    varies = sizes.any(axis=0)  # solar panels at night say nothing about the day
    if not varies.any():
        return sizes[0]
    # Errors within a day move together, so the sample is smaller than it looks.
    level = min(coverage * (1 + 1 / (2 * days)), 1.0)
    quantile = np.quantile(
        scores[:, varies], level, weights=weights[:, varies], method="inverted_cdf"
    )
    return np.minimum(quantile * sizes.mean(axis=0), 3 * sizes.max())
