import numpy as np
import pytest
from scipy import stats
from support import close

from lambdamu.core.distributions import (
    Empirical,
    Exponential,
    Gamma,
    Lognormal,
    Lomax,
    Pareto,
    Tabulated,
    Uniform,
    Weibull,
)

PAIRS = [
    (Exponential(0.3), stats.expon(scale=1 / 0.3)),
    (Weibull(0.7, 4), stats.weibull_min(0.7, scale=4)),
    (Lognormal(0.8, 3), stats.lognorm(0.8, scale=3)),
    (Gamma(2.5, 2), stats.gamma(2.5, scale=2)),
    (Pareto(2.5, 2), stats.pareto(2.5, scale=2)),
    (Lomax(2.5, 2), stats.lomax(2.5, scale=2)),
    (Uniform(2, 7), stats.uniform(2, 5)),
    (
        Tabulated((0, 1, 3, 7), (1, 0.4, 0.4, 0)),
        stats.rv_histogram(([0.6, 0, 0.4], [0, 1, 3, 7]), density=False),
    ),
]


@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
def test_agrees_with_scipy(ours, theirs):
    shares = np.array([1e-6, 0.1, 0.5, 0.9, 1 - 1e-6])
    times = theirs.ppf(shares)
    assert ours.log_survival(times) == close(np.log1p(-shares), 1e-8)
    assert ours.log_density(times) == close(theirs.logpdf(times))
    assert ours.time_at(-np.log1p(-shares)) == close(times, 1e-8)
    assert ours.mean_s == close(theirs.mean())
    assert stats.kstest(ours.sample(np.random.default_rng(1), 2000), theirs.cdf).pvalue > 1e-3


def test_empirical_times_are_equally_likely():
    times = Empirical((3.0, 1.0, 3.0, 5.0))
    assert np.exp(times.log_survival(np.array([0, 1, 2.9, 3, 5]))).tolist() == [
        1,
        0.75,
        0.75,
        0.25,
        0,
    ]
    assert times.sample(np.random.default_rng(1), 40_000).mean() == close(3, 0.01)
