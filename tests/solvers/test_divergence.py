import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import rel_entr
from scipy.stats import gaussian_kde, norm

from solvers.divergence import kde_threshold, normal_threshold, worst_distribution

# Table 2 of Wang et al., "A robust optimization approach for energy generation scheduling in
# microgrids": mean, standard deviation and threshold. Power rows 8 to 17 are left out, because
# their thresholds do not follow from their printed means.
POWER = """18.44 .1059 18.98  18.08 .0965 18.57  18.06 .1005 18.58  18.43 .1246 19.07  20.60 .1456 21.34
24.67 .3807 26.61  32.18 1.6355 40.52  55.41 2.0156 65.69  53.16 2.2647 64.72  47.58 2.5553 60.62
41.59 3.3157 58.51  35.99 3.4268 53.47  27.40 2.9277 42.34  20.05 .2638 21.40"""
HEAT = """63.88 8.3372 81.65  51.96 5.0481 62.72  43.63 1.7780 47.42  46.62 1.8902 50.64
50.39 1.7311 54.08  80.35 7.5946 96.53  124.93 1.4380 127.99  283.69 8.0012 300.74
285.91 6.4596 299.67  254.82 7.5097 270.82  219.39 10.7104 242.21  195.55 10.1975 217.28
183.64 11.0907 207.27  177.02 11.6296 201.79  171.43 12.0786 197.17  167.69 12.1597 193.59
166.47 12.6110 193.34  169.83 14.0442 199.75  176.10 14.0746 206.09  184.35 14.3077 214.83
190.49 15.3283 223.14  198.32 15.0698 230.43  111.43 10.2832 133.33  78.80 7.7375 95.29"""


@pytest.mark.parametrize(
    ("table", "risk", "rows"), [(POWER, 0.01, 14), (HEAT, 0.1, 24)], ids=["power", "heat"]
)
def test_wangs_table_2(table, risk, rows):
    mean, std, printed = np.array(table.split(), dtype=float).reshape(rows, 3).T
    assert normal_threshold(mean, std, risk, 0.1) == pytest.approx(printed, abs=0.0115)


def greatest_mean(values, nominal, radius):
    """The worst case by a general optimiser, over the logs of the weights."""

    def weights(logs):
        return nominal * np.exp(logs) / (nominal @ np.exp(logs))

    ball = {"type": "ineq", "fun": lambda logs: radius - rel_entr(weights(logs), nominal).sum()}
    found = minimize(
        lambda logs: -values @ weights(logs),
        values,
        constraints=ball,
        method="SLSQP",
        tol=1e-13,
        options={"maxiter": 500},
    )
    return -found.fun


@pytest.mark.parametrize(("risk", "radius"), [(0.1, 0.1), (0.05, 0.02), (0.3, 0.5)])
def test_the_threshold_has_exactly_its_risk_in_a_direct_solution(risk, radius):
    threshold = normal_threshold(0, 1, risk, radius)
    edges = np.r_[-np.inf, np.linspace(-2, threshold, 8), threshold + 0.3, np.inf]
    assert greatest_mean(
        1.0 * (edges[:-1] >= threshold), np.diff(norm.cdf(edges)), radius
    ) == pytest.approx(risk, rel=1e-4)


def test_thresholds_at_the_extremes():
    assert normal_threshold(0, 1, 0.05, 0) == pytest.approx(norm.isf(0.05))
    assert 1000 < normal_threshold(0, 1, 1e-6, 50) < np.inf


def test_the_kernel_threshold_agrees_with_scipy():
    samples = np.random.default_rng(0).gamma(2, size=(14, 3)) * [1, 1000, 0]
    width = 14**-0.2 * samples.std(axis=0, ddof=1)
    thresholds, tail = kde_threshold(samples, width, 0.1, 0.1), norm.sf(2.13052)
    for column in (0, 1):
        assert gaussian_kde(samples[:, column]).integrate_box_1d(
            thresholds[column], np.inf
        ) == pytest.approx(tail, rel=1e-4)
    assert thresholds[2] == 0


@pytest.mark.parametrize("seed", range(8))
def test_the_worst_distribution_agrees_with_a_general_optimiser_at_any_scale(seed):
    rng = np.random.default_rng(seed)
    costs = rng.normal(size=5)
    nominal = rng.dirichlet(np.full(5, 8))
    radius = rng.uniform(0.01, 0.6)
    for scale in (1e-6, 1, 1e12):
        worst = worst_distribution((costs + 50) * scale, nominal, radius)
        assert worst @ costs == pytest.approx(greatest_mean(costs, nominal, radius), abs=1e-5)
    assert worst_distribution(costs, nominal, 50) @ costs == pytest.approx(costs.max())
