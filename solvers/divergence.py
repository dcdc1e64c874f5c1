"""Worst cases within a Kullback-Leibler distance of a reference distribution."""

import numpy as np
from scipy.optimize import brentq, elementwise
from scipy.special import log_ndtr, logsumexp, ndtri_exp, rel_entr, softmax

from solvers.arrays import Floats


def log_reference_tail(risk: float, radius: float) -> float:
    """The log of the reference's tail probability whose worst case is `risk`."""

    def excess(log_tail: float) -> float:
        rest = np.log1p(-risk) - np.log1p(-np.exp(log_tail))
        return risk * (np.log(risk) - log_tail) + (1 - risk) * rest - radius

    if excess(np.log(risk)) >= -1e-15:
        return float(np.log(risk))
    return brentq(excess, np.log(risk) - (radius + 1) / risk, np.log(risk), xtol=1e-13)


def normal_threshold(mean: Floats, std: Floats, risk: float, radius: float) -> Floats:
    """Wang's supply threshold: no distribution in the ball exceeds it more often than `risk`."""
    return mean - std * ndtri_exp(log_reference_tail(risk, radius))


def kde_threshold(samples: Floats, bandwidth: Floats, risk: float, radius: float) -> Floats:
    """The same for a Gaussian kernel density of each column of `samples`."""
    log_tail = log_reference_tail(risk, radius)
    is_spread = bandwidth > 1e-12 * np.abs(samples).max(axis=0)
    scaled = samples[:, is_spread] / bandwidth[is_spread]

    def excess(level: Floats, column: Floats) -> Floats:
        tails = log_ndtr(scaled[:, column.astype(int)] - level)
        return logsumexp(tails, axis=0) - np.log(len(samples)) - log_tail

    threshold, reach = samples.max(axis=0).astype(float), -ndtri_exp(log_tail)
    if is_spread.any():
        bracket = scaled.min(axis=0) + reach - 1, scaled.max(axis=0) + reach + 1
        root = elementwise.find_root(excess, bracket, args=(np.arange(scaled.shape[1]),))
        threshold[is_spread] = root.x * bandwidth[is_spread]
    return threshold


def worst_distribution(costs: Floats, nominal: Floats, radius: float) -> Floats:
    """The distribution in the ball with the greatest mean cost: nominal times exp(t cost)."""
    possible = nominal > 0
    spread = np.ptp(costs[possible])
    if radius <= 0 or spread <= 1e-12 * np.abs(costs).max():
        return nominal
    # From -1 to 0, so that no size of cost can overflow.
    gaps = np.where(possible, costs - costs[possible].max(), -spread) / spread
    log_nominal = np.log(nominal, where=possible, out=np.full(len(nominal), -np.inf))

    def tilted(log_tilt: float) -> Floats:
        return softmax(log_nominal + np.exp(log_tilt) * gaps)

    def excess(log_tilt: float) -> float:
        return rel_entr(tilted(log_tilt), nominal).sum() - radius

    if excess(40.0) <= 0:  # the ball reaches the worst scenario itself
        return tilted(40.0)
    return nominal if excess(-40.0) >= 0 else tilted(brentq(excess, -40.0, 40.0, xtol=1e-13))
