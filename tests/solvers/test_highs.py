import numpy as np
import pytest

from solvers.errors import InfeasibleError, SolveError, TimeLimitError
from solvers.highs import Limits, conflict, solve
from solvers.programme import Programme


def market_split(size=40):
    """Easy to satisfy, and far too hard to prove."""
    programme, weights = Programme(), np.random.default_rng(0).integers(0, 100, (size, 5))
    chosen = programme.variables("chosen", (size, 1), upper=1, integer=True)
    slack = programme.variables("slack", (2, 5), cost=1)
    programme.equal(
        "split", 5, (weights, chosen), ([[1], [-1]], slack), to=weights.sum(axis=0) // 2
    )
    return programme


def test_a_time_limit_gives_the_best_plan_and_its_bound_or_an_error():
    stopped = solve(market_split(), Limits(seconds=1))
    assert not stopped.is_optimal
    assert stopped.bound < stopped.objective
    with pytest.raises(TimeLimitError):
        solve(market_split(), Limits(seconds=0))


def test_every_bad_status_raises():
    programme = Programme()
    x = programme.variables("x", 2, cost=[1, -1])
    with pytest.raises(SolveError, match="Unbounded"):
        solve(programme)
    with pytest.raises(SolveError, match="could not set no_such_option"):
        solve(programme, no_such_option=1)
    programme.rows("harmless", 1, (1, x[1:]), upper=9)
    programme.rows("at least", 1, (1, x[:1]), lower=2)
    programme.rows("at most", 1, (1, x[:1]), upper=1)
    with pytest.raises(InfeasibleError):
        solve(programme)
    assert conflict(programme) == [("at least", (0,)), ("at most", (0,))]
